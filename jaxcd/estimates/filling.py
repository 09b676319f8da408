"""How many samples a run takes at once, where no user has chosen that.

A CPU is filled by the usual hundred or so. An accelerator runs thousands in about the time of one,
so it gets more samples, and shorter ones. Their number follows from the model alone, and never from
the device's memory or the threads, so that every accelerator runs the same samples.
"""

import math

from jaxcd.engine.running.devices import Shape
from jaxcd.engine.running.work import Simulation

_QUBITS_AT_ONCE = 2**23  # in all samples: moving them takes longer than launching an operation
_SAMPLES_AT_ONCE = 2**16
_SAMPLES_OF_A_RUN = 2**13  # with more, the burn-in would be most of a usual run


def filling_samples(
    simulation: Simulation, shape: Shape, usual: int, runs: int = 1, most: float = math.inf
) -> int:
    """The `usual` samples, doubled until so many `runs` together fill a device of this shape.

    They are not doubled beyond `most`.
    """
    if shape.for_cpu:
        return usual
    at_once = min(_QUBITS_AT_ONCE / simulation.engine.layout.qubits, _SAMPLES_AT_ONCE)
    samples = usual
    while 2 * samples <= min(at_once / runs, _SAMPLES_OF_A_RUN, most):
        samples *= 2
    return samples
