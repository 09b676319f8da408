"""Regenerate the paper's figures, and print each published number beside ours."""

import importlib
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import matplotlib

from experiments.common import parser
from experiments.paper.claims import baseline_scan
from experiments.paper.drawing import STYLE

FIGURES = (4, 5, 6, 7, 8, 10, 11, 13, 14)
OF_THE_SCAN = (5, 7)


def main() -> int:
    options = parser(__doc__)
    options.add_argument("figures", nargs="*", type=int, help=f"any of {FIGURES}; by default all")
    options.add_argument(
        "--quick", action="store_true", help="coarser and noisier, in about a minute"
    )
    arguments = options.parse_args()
    if unknown := set(arguments.figures) - set(FIGURES):
        options.error(f"figure {unknown.pop()} holds no results; choose from {FIGURES}")

    start, numbers, found = time.monotonic(), arguments.figures or FIGURES, {}
    # The longest scan runs beside the other figures, and uses the cores while those compile.
    if any(number in OF_THE_SCAN for number in numbers):
        scan = ThreadPoolExecutor(1).submit(baseline_scan, arguments.quick)
    for number in sorted(numbers, key=OF_THE_SCAN.__contains__):
        if number in OF_THE_SCAN:
            scan.result()
        script = importlib.import_module(f"experiments.paper.figure_{number:02}")
        with matplotlib.rc_context(STYLE):
            figure, found[number] = script.run(arguments.quick)
            figure.savefig(arguments.out / f"figure_{number:02}.png")
        print(f"Figure {number} is drawn.", file=sys.stderr)

    print("| figure | what | published | jaxcd | verdict |\n| --- | --- | --- | --- | --- |")
    for number in numbers:
        for claim in found[number]:
            print(f"| {number} | {' | '.join(claim)} |", flush=True)
    print(f"Wrote {arguments.out} in {time.monotonic() - start:.0f} s.", file=sys.stderr)
    return int(any(x.verdict == "DIFFERS" for claims in found.values() for x in claims))


if __name__ == "__main__":
    sys.exit(main())
