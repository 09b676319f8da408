"""Changes to some places of a model: hardware added to one fibre, or a value for some nodes."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxcd import checks
from jaxcd.errors import InputError, option
from jaxcd.model.model import Model
from jaxcd.model.more_repeaters import one_more_repeater
from jaxcd.network.plain import columns_of
from jaxcd.network.repeaters import fibres, segments
from jaxcd.parameters import PARAMETERS

REPEATER, QUBIT = "repeater", "qubit"

Changes = Mapping[str, object]  # for `Model.replace`


def at_places(
    model: Model, name: str, own: Mapping[str, object] | Mapping[tuple[str, str], object]
) -> Changes:
    """The change that gives some nodes or channels these values. The others keep theirs.

    They keep them in the form in which they were given, so that repeaters can still be added.
    """
    rest = model.arguments()[name]
    if rest is None:
        is_column = name in columns_of(model.network, PARAMETERS[name].by)
        rest = name if is_column else getattr(model, name)
    return {name: {**(rest if isinstance(rest, Mapping) else {None: rest}), **own}}


class Addition(NamedTuple):
    """One more repeater on a fibre, or one more qubit at each end of each of its channels."""

    add: str
    fibre: tuple[str, str]

    @property
    def label(self) -> str:
        return f"{self.add} {','.join(self.fibre)}"

    def changes(self, model: Model) -> Changes:
        if self.add == REPEATER:
            return one_more_repeater(model, self.fibre)
        network = model.network
        qubits = np.broadcast_to(model.qubits, len(network.edges))
        more = {network.channels[x]: int(qubits[x]) + 1 for x in segments(network, self.fibre)}
        return at_places(model, "qubits", more)

    def made_to(self, model: Model) -> Model:
        return model.replace(**self.changes(model))


def additions_to(model: Model, add: str | Iterable[str]) -> list[Addition]:
    """Each kind of hardware on each fibre, from the argument `add`."""
    texts = add if isinstance(add, Iterable) and not isinstance(add, str) else [add]
    words = [word.strip() for text in texts for word in str(text).split(",")]
    kinds = dict.fromkeys(checks.choice("addition", x, (REPEATER, QUBIT)) for x in words)
    if not kinds:
        raise InputError(f"{option('add')} names nothing; give {REPEATER}, {QUBIT} or both")
    if not (every := fibres(model.arguments()["network"])):
        raise InputError(f"{option('add')} finds no fibre in {model.network.name}")
    return [Addition(kind, fibre) for kind in kinds for fibre in every]
