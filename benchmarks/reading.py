"""What it takes to read a large table, and to refuse one that is over the limits."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.measuring import Options, header, row, use_cores
from jaxcd import limits

_NODES = 50_000
_CSV = "source,target,length,p_gen\n", "n{},n{},{},{}\n"
_NETWORKX = "", "{} {} {{'length': {}, 'p_gen': {}}}\n"


def _edge_list(channels: int, title: str, line: str) -> Iterator[str]:
    yield title
    for channel in range(channels):
        step, node = divmod(channel, _NODES)
        km, p_gen = 1 + channel * 7919 % 99_991 / 1000, (1 + channel % 9973) / 10_000
        yield line.format(node, (node + step + 1) % _NODES, round(km, 3), p_gen)


def _repeated(line: str) -> Iterator[str]:
    # In pieces, since a child's peak memory starts from its parent's.
    for _ in range(limits.FILE_BYTES // (1000 * len(line))):
        yield line * 1000


def _topology(path: Path) -> tuple[int, float, float]:
    """The exit status, seconds and peak megabytes of `jaxcd topology`."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "jaxcd", "topology", str(path), "--json"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return process.returncode, time.perf_counter() - start, usage.ru_maxrss / 1000


def tables(options: Options) -> None:
    """The whole of `jaxcd topology FILE --json`, start-up included."""
    use_cores(2)
    repeats = 1 if options.brief else 3
    files = {
        "200,000 channels, CSV": partial(_edge_list, 200_000, *_CSV),
        "200,000 channels, from networkx": partial(_edge_list, 200_000, *_NETWORKX),
        "1,000,001 channels, CSV": partial(_edge_list, limits.CHANNELS + 1, *_CSV),
        "64 MiB of one short row": partial(_repeated, "a,b\n"),
        "64 MiB of one long row": partial(_repeated, "Amsterdam,Rotterdam,57.25,0.125,0.95\n"),
    }
    header("file", "outcome", "s", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.txt")
        for label, lines in files.items():
            if not options.wants(label):
                continue
            with path.open("w") as file:
                file.writelines(lines())
            statuses, times, peaks = zip(*(_topology(path) for _ in range(repeats)), strict=True)
            outcome = {0: "read", 2: "refused"}.get(statuses[0], "failed")
            row(label, outcome, f"{median(times):.1f}", f"{max(peaks):.0f}")
