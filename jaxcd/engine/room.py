"""Room for several models in one engine, so that one compiled program runs them all.

A search knows beforehand which variants of a model it may try. It asks for their `Room`, and gives
that to `simulation_of` or `estimate_steady`. The runs then share a program as long as they have the
same policy, measures and kinds of request, even on different networks.
"""

from collections.abc import Iterable
from typing import NamedTuple

from jaxcd.engine.build import Features, Known, build_engine, features_of
from jaxcd.engine.padding import Sizes, can_be_padded, sizes_of
from jaxcd.model.model import Model


class Room(NamedTuple):
    """A model that does not fit gets a larger engine, and so a program of its own."""

    features: Features
    sizes: Sizes | None  # None if no model can be padded, as with a policy of the user's
    skipping: bool | None = None  # whether idle slots are skipped, unless each model decides that

    def joined(self, other: "Room") -> "Room":
        """Room for the models of both."""
        sizes = self.sizes or other.sizes
        if self.sizes and other.sizes:
            sizes = self.sizes.joined(other.sizes)
        return self._replace(features=self.features.joined(other.features), sizes=sizes)


def room_for(models: Iterable[Model], skipping: bool | None = None) -> Room:
    """Just enough for all these models, of which there is at least one."""
    first, *others = models = list(models)
    features = features_of(first)
    for model in others:
        features = features.joined(features_of(model))
    room, known = Room(features, None, skipping), Known()
    for model in models:
        engine = build_engine(model, features.cutoff, known=known, features=features)
        if can_be_padded(engine):
            room = room.joined(Room(features, sizes_of(engine, features.cutoff)))
    return room
