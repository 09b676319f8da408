"""What a plan gains from running its channels apart from the unused ones."""

from pathlib import Path
from unittest import mock

import jaxcd
from benchmarks.measuring import Options, header, jaxcd_time, row, spread, use_cores
from jaxcd.estimates import steady
from jaxcd.model import timescales

_QUEUES = Path(__file__).parents[1] / "examples" / "surfnet_queues.toml"


def _cases() -> dict[str, tuple[jaxcd.Model, int, int]]:
    """Each model with the slots to time, as it runs and on the whole network."""
    surfnet = jaxcd.Scenario.load(_QUEUES, policy="plan", cutoff="200ms").model
    germany = jaxcd.Model(
        jaxcd.Network.load("sndlib:germany50"),
        p_gen=0.3,
        max_length=8,
        demands={("Hamburg", "Muenchen"): 0.1},
        policy="plan",
    )
    return {
        "SURFnet, three demands, slow links": (surfnet, 400_000, 4_000),
        "germany50, one demand, fast links": (germany, 60_000, 6_000),
    }


def _whole_network(model: jaxcd.Model, slots: int) -> float:
    with (
        mock.patch.object(steady, "_WORTH_DIVIDING", float("inf")),
        mock.patch.object(timescales, "_BUSIEST_TO_SKIP", 0),
    ):
        return jaxcd_time(model, 128, slots)


def planned_channels(options: Options) -> None:
    """The cost of a simulated slot under `plan`, against all channels run slot by slot."""
    use_cores(1)
    header("case", "whole network, ns", "jaxcd, ns", "times cheaper")
    for label, (model, slots, whole_slots) in _cases().items():
        if options.wants(label):
            _, *rounds = (
                (_whole_network(model, whole_slots), jaxcd_time(model, 128, slots))
                for _ in range(1 + options.repeats)  # the first compiles
            )
            fastest = (f"{min(side) * 1e9:.0f}" for side in zip(*rounds, strict=True))
            row(label, *fastest, spread(whole / ours for whole, ours in rounds))
