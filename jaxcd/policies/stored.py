"""Policies by name, and learned ones in the results that hold them, as JSON."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd import checks
from jaxcd.errors import InputError, listing
from jaxcd.policies.built_in import BUILT_IN, BuiltIn
from jaxcd.policies.policy import PolicyFunction

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxcd.model.demands import Demands
    from jaxcd.network.graph import Network

FORMAT_VERSION = 1
SOFTMAX = "softmax"


def demand_names(network: Network, demands: Demands | None) -> list[list[str]]:
    return [] if demands is None else [[network.nodes[x] for x in pair] for pair in demands.pairs]


def channel_names(network: Network) -> list[list[str]]:
    return sorted(map(sorted, network.channels))


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredPolicy(BuiltIn):
    """A result of `learn`: of the softmax family, or the built-in one that did better."""

    family: str
    fits: Mapping[
        str, Sequence[str | Sequence[str]]
    ]  # the nodes, channels and demands that it is tied to, if any

    def check_fits(self, network: Network, demands: Demands | None) -> None:
        super().check_fits(network, demands)
        found = {
            "nodes": lambda: list(network.nodes),
            "channels": lambda: channel_names(network),
            "demands": lambda: demand_names(network, demands),
        }
        for name, learned in self.fits.items():
            if found[name]() != learned:
                shown = listing((x if isinstance(x, str) else " - ".join(x) for x in learned), 4)
                raise InputError(
                    f"this policy has values for each node, and was learned for other {name}, or "
                    f"another order of them ({len(learned)}: {shown or 'none'}); "
                    "learn one for this model"
                )

    @property
    def record(self) -> dict[str, Any]:
        parameters = {name: np.asarray(x).tolist() for name, x in (self.parameters or {}).items()}
        return {
            "format_version": FORMAT_VERSION,
            "family": self.family,
            "q": np.asarray(self.q).tolist(),
            "fits": dict(self.fits),
            "parameters": parameters,
        }


def stored_policy(
    family: str,
    q: ArrayLike | None,
    fits: Mapping[str, Sequence[str | Sequence[str]]],
    parameters: Mapping[str, ArrayLike] | None = None,
) -> StoredPolicy:
    if family != SOFTMAX:
        built_in = BUILT_IN[checks.choice("family of policies", family, BUILT_IN)]
        return replace(StoredPolicy(**vars(built_in), family=family, fits=fits), q=q)
    from jaxcd.policies.softmax import check_weights, learned

    weights = {name: np.asarray(x, np.float32) for name, x in (parameters or {}).items()}
    check_weights(weights)
    tables: tuple[str, ...] = ("degrees", "distances")
    if "routes" in weights:
        tables += ("routes", "route count")
    return StoredPolicy(learned, weights, q=q, name=family, tables=tables, family=family, fits=fits)


def _from_record(record: Mapping[str, Any]) -> StoredPolicy:
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the policy has format version {record['format_version']}, and this jaxcd reads up "
            f"to {FORMAT_VERSION}; upgrade jaxcd"
        )
    return stored_policy(*(record[name] for name in ("family", "q", "fits", "parameters")))


def policy_in(attributes: Mapping[str, str]) -> StoredPolicy | None:
    """The policy that a result learned, or else the learned one that it ran with."""
    record = json.loads(attributes.get("policy", "null"))
    record = record or json.loads(attributes.get("model", "{}")).get("policy")
    return _from_record(record) if isinstance(record, dict) and "family" in record else None


def _load(path: Path) -> StoredPolicy:
    import h5netcdf

    if not path.is_file():
        raise InputError(f"no such file: {path}")
    try:
        with h5netcdf.File(path, "r") as file:
            policy = policy_in({x: file.attrs[x] for x in ("policy", "model") if x in file.attrs})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is not a complete policy file; jaxcd learn --out FILE.nc writes one"
        ) from None
    if policy is None:
        raise InputError(f"{path} holds no learned policy; jaxcd learn --out FILE.nc writes one")
    return policy


def find_policy(given: object) -> PolicyFunction:
    """From a function, a `Policy`, a built-in name, a result of `learn`, or the path of one."""
    if callable(given):
        return given
    if hasattr(given, "attrs"):
        if policy := policy_in(given.attrs):
            return policy
        raise InputError("this result holds no learned policy; it must be one of learn")
    if isinstance(given, os.PathLike) or (isinstance(given, str) and Path(given).suffix):
        return _load(Path(given).expanduser())
    return BUILT_IN[checks.choice("policy", given, BUILT_IN)].function
