"""What a GPU launches in one slot, read from the text of a program that XLA has compiled.

A launch's bytes are the sizes of its operands and its results. That is too much where it reads only
a part of an operand, and it ignores the caches. An update in place counts only its slice.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

SCOPE = "one_slot"  # the `jax.named_scope` that marks the operations of a slot

_INSTRUCTION = re.compile(r"\s+(ROOT )?%(\S+) = (.*?) ([a-z][a-z0-9-]*)\((.*?)\)(, .*)?")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+)\w*)\[([\d,]*)\]")
_CALLED = re.compile(r"(?:body|condition|calls|to_apply|_computations?)=(\{[^}]*\}|%[\w.-]+)")
_NAME = re.compile(r"%([\w.-]+)")
# These only name memory, or order the launches.
_FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast"),
    *("opt-barrier", "after-all", "add-dependency", "copy-done", "async-done"),
}
_TO_HOST = {"infeed", "outfeed", "send", "recv"}


class Instruction(NamedTuple):
    name: str
    shape: str
    opcode: str
    operands: list[str]
    attributes: str

    @property
    def bytes(self) -> int:
        return sum(
            -(-int(bits or 8) * math.prod(map(int, filter(None, sizes.split(",")))) // 8)
            for bits, sizes in _ARRAY.findall(self.shape)
        )

    @property
    def called(self) -> list[str]:
        return _NAME.findall(" ".join(_CALLED.findall(self.attributes)))

    def attribute(self, pattern: str) -> str:
        found = re.search(pattern, self.attributes)
        return found[1] if found else ""

    @property
    def operation(self) -> str:
        """JAX's name for it, after those of the loops and scopes around it."""
        return self.attribute(r'op_name="([^"]*)"')

    @property
    def is_marked(self) -> bool:
        return bool(re.search(rf"\b{SCOPE}\b", self.operation))

    @property
    def turns(self) -> int | None:
        """Of a loop, if the compiler knows them."""
        count = self.attribute(r'"known_trip_count":\{"n":"(\d+)"')
        return int(count) if count else None


class Launch(NamedTuple):
    instruction: Instruction
    bytes: int  # each time
    times: int  # in one slot


class SlotCost(NamedTuple):
    """An open loop counts with one turn, and a conditional with all its branches."""

    launched: list[Launch]
    open_loops: list[Instruction]  # with the conditionals: the host decides each of their turns

    @property
    def launches(self) -> int:
        return sum(x.times for x in self.launched)

    @property
    def bytes(self) -> int:
        return sum(x.bytes * x.times for x in self.launched)


class Listing:
    """A compiled program: its computations, each of which has its instructions by name."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._computations: dict[str, dict[str, Instruction]] = {}
        self._roots: dict[str, Instruction] = {}
        for entry, name, lines in re.findall(r"(?ms)^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text):
            self._read(name, lines)
            if entry:
                self._entry = name

    def _read(self, computation: str, lines: str) -> None:
        instructions = self._computations[computation] = {}
        for line in filter(None, lines.splitlines()):
            if not (found := _INSTRUCTION.fullmatch(line)):
                raise ValueError(f"cannot read this line of a program: {line[:200]}")
            root, name, shape, opcode, operands, rest = found.groups("")
            instructions[name] = Instruction(name, shape, opcode, _NAME.findall(operands), rest)
            if root:
                self._roots[computation] = instructions[name]

    def _inside(self, computations: list[str]) -> Iterator[Instruction]:
        for name in computations:
            for instruction in self._computations[name].values():
                yield instruction
                yield from self._inside(instruction.called)

    def _repeats_slots(self, instruction: Instruction) -> bool:
        return (
            instruction.opcode == "while"
            and not instruction.is_marked
            and any(x.is_marked for x in self._inside(instruction.called))
        )

    @property
    def slot_loops(self) -> list[Instruction]:
        """Those whose every turn is one slot. Loops further out may hold hoisted parts of it."""
        loops = filter(self._repeats_slots, self._inside([self._entry]))
        return [x for x in loops if not any(map(self._repeats_slots, self._inside(x.called)))]

    def slot(self) -> SlotCost:
        """One turn of each loop over slots. A kernel that runs its slots twice has two."""
        if not (loops := self.slot_loops):
            raise ValueError("the program has no loop over slots")
        cost = SlotCost([], [])
        for loop in loops:
            self._add_turns(cost, loop, 1)
        return cost

    def _add_turns(self, cost: SlotCost, caller: Instruction, times: int) -> None:
        # A GPU does not test the condition of a loop whose turns are known.
        counted = caller.called if caller.turns is None else [caller.attribute(r"body=%([\w.-]+)")]
        for computation in counted:
            for each in self._computations[computation].values():
                if each.opcode in ("while", "conditional") and each.turns is None:
                    cost.open_loops.append(each)
                if each.opcode in ("while", "conditional", "call"):
                    self._add_turns(cost, each, times * (1 if each.turns is None else each.turns))
                elif each.opcode not in _FREE:
                    cost.launched.append(Launch(each, self._moved(computation, each), times))

    def _moved(self, computation: str, launch: Instruction) -> int:
        known = self._computations[computation]
        moved = launch.bytes + sum(known[name].bytes for name in set(launch.operands))
        results = [launch]
        if launch.opcode == "fusion":
            known, root = self._computations[launch.called[0]], self._roots[launch.called[0]]
            results = [known[x] for x in root.operands] if root.opcode == "tuple" else [root]
        for result in results:
            if result.opcode == "dynamic-update-slice":
                moved += known[result.operands[1]].bytes - 2 * result.bytes
        return moved

    @property
    def host_calls(self) -> list[Instruction]:
        """Anywhere in the program."""
        return [
            x
            for x in self._inside([self._entry])
            if x.opcode in _TO_HOST or "callback" in x.attribute(r'custom_call_target="([^"]*)"')
        ]

    @property
    def donated(self) -> set[int]:
        """The positions of the results that take the memory of an argument."""
        header = self._text.partition("\n")[0]
        return {int(x or 0) for x in re.findall(r"\{(\d*)\}: \(\d+, \{\}, \w+-alias\)", header)}

    def sources(self, instruction: Instruction) -> list[str]:
        """Where its operations were written, each as `file.py:line`, the commonest first."""
        fused = self._inside(instruction.called) if instruction.opcode == "fusion" else ()
        frames = [x.attribute(r"stack_frame_id=(\d+)") for x in (instruction, *fused)]
        files, places, stack = map(self._table, ("FileNames", "FileLocations", "StackFrames"))
        found: Counter[str] = Counter()
        for frame in filter(None, frames):
            place, _ = re.findall(r"\d+", stack[frame])
            file, _, line, *_ = re.findall(r"\d+", places[place])
            found[f"{Path(files[file]).name}:{line}"] += 1
        return [source for source, _ in found.most_common()]

    def _table(self, title: str) -> dict[str, str]:
        lines = self._text.partition(f"\n{title}\n")[2].partition("\n\n")[0]
        return dict(re.findall(r'(?m)^(\d+) "?([^"\n]*)', lines))
