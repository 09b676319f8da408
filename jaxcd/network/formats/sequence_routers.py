"""SeQUeNCe's memories and swaps as columns, with the meanings and defaults of its version 1.3."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from jaxcd.checks import Floats
from jaxcd.errors import InputError, listing, warn
from jaxcd.network.columns import Column
from jaxcd.network.draft import Draft
from jaxcd.network.formats.sequence_settings import Settings

_COHERENCE, _ERRORS = "MemoryArray.coherence_time", "MemoryArray.decoherence_errors"
_FIDELITY = "MemoryArray.fidelity", "MemoryArray.raw_fidelity"
_SUCCESS = "EntanglementSwapping.swapping_success_prob", "swapping_success_prob"
_DEGRADATION = "EntanglementSwapping.swapping_degradation"
_LOWER = "the lower of the two ends"


def add_routers(draft: Draft, routers: Settings, ends: NDArray[np.int64], decays: bool) -> None:
    """Links decay in the formalism bell_diagonal. In the others they only expire."""
    _add_qubits(draft, routers.numbers("memo_size"), ends)
    f_new = routers.probabilities(*_FIDELITY, default=0.85)[ends].min(axis=1)
    draft.edge_columns.append(Column(_FIDELITY[0], "f_new", f_new, note=f"{_LOWER}; else 0.85"))
    if routers.has(*_SUCCESS):
        p_swap = routers.probabilities(*_SUCCESS, default=1)
        draft.node_columns.append(Column(_SUCCESS[0], "p_swap", p_swap))
    draft.node_columns += _times(routers, decays)
    draft.node_columns += _gates(routers) if decays else [_degradation(routers)]


def _add_qubits(draft: Draft, memories: Floats, ends: NDArray[np.int64]) -> None:
    pairs = {frozenset(pair) for pair in ends.tolist() if pair[0] != pair[1]}
    degrees = Counter(end for pair in pairs for end in pair)
    shares = np.floor(memories / [max(1, degrees[node]) for node in range(len(memories))])
    if short := [node for node, share in zip(draft.nodes, shares, strict=True) if share < 1]:
        warn(f"memo_size is below the number of channels at {listing(short, 3)}; gave each 1 qubit")
    qubits = np.fmin(*np.maximum(shares, 1)[ends.T])
    if len(qubits) and not np.isnan(qubits).any():
        draft.edge_columns += [
            Column("memo_size", "qubits", qubits, note=f"shared among a node's channels; {_LOWER}"),
            Column("memo_size", "modes", qubits, note="all qubits attempt in parallel"),
        ]
    elif not np.isnan(memories).all():
        draft.left.append(("node", "memo_size", "some channels have it at neither end"))


def _times(routers: Settings, decays: bool) -> list[Column]:
    given = routers.numbers(_COHERENCE, default=-1)
    ratio = routers.numbers("MemoryArray.cutoff_ratio", default=1)
    expires = routers.numbers("MemoryArray.cutoff_flag", default=1) != 0
    if not (ratio > 0).all():
        raise InputError(f"MemoryArray.cutoff_ratio must be above 0, got {ratio.min():g}")
    if not (given > 0).any():
        return []
    seconds = np.where(given > 0, given, np.inf)  # -1 means for ever
    flips, phases = _pauli_shares(routers) if decays else np.zeros((2, len(seconds)))
    with np.errstate(divide="ignore"):
        depolarizing, dephasing = seconds / (8 * flips), seconds / (2 * (phases - flips))
    note = "s; 3/8 of it when depolarizing" if decays else "links decay only with bell_diagonal"
    cutoff = np.where(expires, ratio * seconds, np.inf)
    return [Column(_COHERENCE, "coherence_seconds", depolarizing, "s", note)] + [
        Column(_COHERENCE, name, values, "s", note)
        for name, values, note in (
            ("dephasing_seconds", dephasing, "s; half of it when only dephasing"),
            ("cutoff_seconds", cutoff, "s; times cutoff_ratio"),
        )
        if np.isfinite(values).any()
    ]


def _pauli_shares(routers: Settings) -> tuple[Floats, Floats]:
    """Of X errors, which is also that of Y errors, and of Z errors."""
    x, y, z = (routers.probabilities(f"{_ERRORS}.{axis}", default=1 / 3) for axis in range(3))
    if not np.allclose(x + y + z, 1):
        raise InputError(f"{_ERRORS} must be three shares, of X, Y and Z, that add up to 1")
    has_equal = np.isclose(x, y) & (z > x - 1e-9)
    if not has_equal.all():
        warn(
            f"{_ERRORS} is no mix of depolarizing and dephasing, and was read as depolarizing "
            "at the same rate of errors"
        )
    dephases = has_equal & ~np.isclose(x, z)
    if dephases.any():
        warn("SeQUeNCe evens out a link's errors at each swap; here dephasing stays dephasing")
    return np.where(dephases, x, 1 / 3), np.where(dephases, z, 1 / 3)


def _gates(routers: Settings) -> list[Column]:
    given = {
        x: routers.probabilities(x, default=1) for x in ("gate_fidelity", "measurement_fidelity")
    }
    noisy = {name: values for name, values in given.items() if (values < 1).any()}
    if noisy:
        warn(
            f"read {' and '.join(noisy)}, which SeQUeNCe 1.3 itself uses only if its script "
            "sets each router's gate_fid and meas_fid"
        )
    return [Column(name, name, values) for name, values in noisy.items()]


def _degradation(routers: Settings) -> Column:
    factor = routers.probabilities(_DEGRADATION, default=0.95)
    warn(
        "without the formalism bell_diagonal, SeQUeNCe gives a swap the fidelity F1 · F2 · "
        f"{factor.min():g}; that became a gate_fidelity, which gives more unless links are perfect"
    )
    note = "the same for perfect links; else 0.95"
    return Column(_DEGRADATION, "gate_fidelity", (4 * factor - 1) / 3, note=note)
