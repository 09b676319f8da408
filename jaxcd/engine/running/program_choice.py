"""The sizes for which each request's program is compiled.

A tight program runs fastest. One with fewer groups of nodes compiles sooner, one with rounded sizes
also fits the next model, and one that this process already has costs nothing. All give the same
numbers, so the choice is only about time. A process that keeps running a model ends up with its
tight program, once the time lost to padding would have paid for that.
"""

import dataclasses
import threading
from collections import OrderedDict, defaultdict
from typing import NamedTuple, TypeVar

import numpy as np

from jaxcd.engine.padding import Sizes, padded_parameters, sizes_of
from jaxcd.engine.running.compiler import PROGRAMS_IN_MEMORY
from jaxcd.engine.running.work import Request, Simulation, padded
from jaxcd.identity import identity, shapes_of

# Times are in qubit-slots, of which two cores run about 5e8 in a second.
COMPILING = 5e8  # for each group of nodes
_BESIDES_GROUPS = 1.7  # the rest of a program, in groups
_NODE = 5  # a node's own share of a slot, which its swap takes
_DOUBLING_WIDTH = 150  # at a node with so many qubits, comparing them doubles the cost of each
_PAID_FOR_ROUNDED = 0.4  # the share of its compiling that counts, since other models gain by it
_MODELS_REMEMBERED = 1024

Key = TypeVar("Key")
Value = TypeVar("Value")


class _SizedProgram(NamedTuple):
    sizes: Sizes | None  # None for an engine as it was built
    key: str


@dataclasses.dataclass
class _History:
    """For the requests whose tight programs would be the same."""

    needed: Sizes
    keys: dict[Sizes | None, str] = dataclasses.field(default_factory=dict)
    slots: float = 0  # run so far, times the samples


_used: OrderedDict[_SizedProgram, None] = OrderedDict()
_histories: OrderedDict[tuple[str, Sizes], _History] = OrderedDict()
_lock = threading.Lock()


def _key(request: Request, simulation: Simulation) -> str:
    engine, parameters, reader, *_ = simulation
    arguments = engine, padded_parameters(parameters, engine), reader
    return identity(shapes_of(arguments), type(request.recipe))


def _cost_of_a_slot(sizes: Sizes) -> float:
    widths = np.array(sizes.degrees) * sizes.register_size
    return float((widths * (1 + widths / _DOUBLING_WIDTH) + _NODE).sum())


def _candidates(needed: Sizes) -> dict[Sizes | None, float]:
    """With the cost of compiling each. Those that are in use may have been for other features."""

    def compiling(sizes: Sizes) -> float:
        return COMPILING * (_BESIDES_GROUPS + sizes.groups)

    fewer = [needed.in_groups(groups) for groups in range(1, needed.groups)]
    costs = {x: compiling(x) for x in fewer}
    if (rounded := needed.rounded()) is not needed:
        costs[rounded] = _PAID_FOR_ROUNDED * compiling(rounded)
    in_use = {x.sizes: np.inf for x in _used if x.sizes and x.sizes.holds(needed)}
    return {None: compiling(needed)} | {x: y for x, y in (in_use | costs).items() if not x.is_wide}


def _best(request: Request, history: _History, ahead: float) -> Sizes | None:
    """`ahead` is the sample-slots that are still to run."""

    def program(sizes: Sizes | None) -> _SizedProgram:
        if sizes not in history.keys:
            simulation = request.simulation
            history.keys[sizes] = _key(request, padded(simulation, sizes) if sizes else simulation)
        return _SizedProgram(sizes, history.keys[sizes])

    def cost(sizes: Sizes | None) -> float:
        running = (history.slots + ahead) * _cost_of_a_slot(sizes or history.needed)
        return running + (0 if program(sizes) in _used else compiling[sizes])

    compiling = _candidates(history.needed)
    best = min(compiling, key=cost)
    _remember(_used, program(best), None, PROGRAMS_IN_MEMORY)
    return best


def _remember(table: OrderedDict[Key, Value], key: Key, value: Value, most: int) -> Value:
    kept = table.setdefault(key, value)
    table.move_to_end(key)
    if len(table) > most:
        table.popitem(last=False)
    return kept


def sizes_for(
    requests: list[Request], kernels: list[str], later: float, speed: float = 1
) -> list[Sizes | None]:
    """What to pad each request to, given the work that is likely to follow them all.

    `kernels` tells which of them have the same engine and reader. The device is as fast as
    `speed` cores.
    """
    programs: dict[tuple[str, int], tuple[str, Sizes]] = {}
    alike: dict[tuple[str, Sizes], list[int]] = defaultdict(list)
    for number, (request, kernel) in enumerate(zip(requests, kernels, strict=True)):
        simulation = request.simulation
        if request.recipe.takes_padding and simulation.takes_padding:
            if (kind := (kernel, simulation.cutoff.bit_length())) not in programs:
                needed = sizes_of(simulation.engine, simulation.cutoff)
                programs[kind] = _key(request, simulation), needed
            alike[programs[kind]].append(number)

    growth = 1 + later / max(sum(x.work for x in requests), 1)
    chosen: dict[int, Sizes | None] = {}
    for program, numbers in alike.items():
        own = [requests[number] for number in numbers]
        slots = sum(x.samples * x.recipe.length * x.simulation.pace for x in own) / speed
        with _lock:
            history = _remember(_histories, program, _History(program[1]), _MODELS_REMEMBERED)
            chosen |= dict.fromkeys(numbers, _best(own[0], history, growth * slots))
            history.slots += slots
    return [chosen.get(number) for number in range(len(requests))]
