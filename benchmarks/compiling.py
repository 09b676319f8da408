"""Programs and the wait for them, with an empty cache, beside the last release."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import Options, header, row, use_cores

_RELEASE, _COMMIT = "0.4.0", "dc62f88"
_ROOT = Path(__file__).parents[1]
_BELNET = str(_ROOT / "tests" / "data" / "belnet.toml")

# It runs in either version. `counted()` starts the count anew, and the last line prints it.
_SCRIPT = """
import json, sys, time, warnings
import jaxcd
from jaxcd import cli
from jaxcd.engine.running import compiler
warnings.simplefilter("ignore")
programs, compile_it, since = [], compiler._compile, [0.0, 0.0]
compiler._compile = lambda *x: programs.append(1) or compile_it(*x)
def counted():
    programs.clear()
    since[:] = compiler.seconds_compiling(), time.monotonic()
{}
waited = compiler.seconds_compiling() - since[0]
print(json.dumps([len(programs), waited, since[1] and time.monotonic() - since[1]]))
"""
_EDITS = """
import pathlib
text = pathlib.Path({belnet!r}).read_text().replace('cutoff = "auto"', 'cutoff = "44ms"')
pathlib.Path("edited.toml").write_text(text)
model = jaxcd.Scenario.load("edited.toml").model
names, network = model.network.nodes, model.network
pairs = [(names[a], names[b], "max") for a, b in model.demands.pairs]
graph = network.to_networkx()
graph.add_edge("Geel", "Gent2", **graph.edges[network.channels[0]])
models = [
    model.replace(cutoff="308ms"),
    model.replace(qubits=3),
    model.replace(demands=[*pairs, ("Geel", "Gent2", "max")]),
    model.replace(network=jaxcd.Network.from_networkx(graph)),
]
jaxcd.steady_state(model, progress=False, samples=128, slots=4000)
counted()
for each in models:
    jaxcd.steady_state(each, progress=False, samples=128, slots=4000)
"""
_LONG_RUN = """
model = jaxcd.Model(jaxcd.Network.load({!r}))
for _ in range(2):
    counted()
    jaxcd.steady_state(model, samples=512, slots={}, progress=False)
"""
_A_SCRIPT = "jaxcd.steady_state(jaxcd.Model(jaxcd.Network.load('tree:2,3')), progress=False)"


class _Case(NamedTuple):
    code: str
    runs: int = 1  # with one cache; the last one counts


def _command(line: str) -> _Case:
    return _Case(f"cli.main({[*shlex.split(line), '--quiet']!r})")


def _design_in_the_readme() -> str:
    text = (_ROOT / "README.md").read_text().replace("\\\n", "")
    return next(x for x in text.splitlines() if x.startswith("jaxcd design"))[len("jaxcd ") :]


def _cases() -> dict[str, _Case]:
    belnet = shlex.quote(_BELNET)
    return {
        "steady zoo:Surfnet": _command("steady zoo:Surfnet"),
        "the README's design": _command(_design_in_the_readme()),
        "design on Belnet": _command(
            f"design {belnet} --metric rate --objective log --min-fidelity 0.8"
        ),
        "least-hardware on Belnet": _command(
            f"least-hardware {belnet} --improve efficiency,f_new,gate_fidelity,coherence_time "
            "--min-rate 1Hz --min-fidelity 0.85"
        ),
        "four edits to Belnet": _Case(_EDITS.format(belnet=_BELNET)),
        "a script's second run": _Case(_A_SCRIPT, runs=2),
        "a long run on the tree, compiled": _Case(_LONG_RUN.format("tree:2,3", 60_000)),
        "a long run on Surfnet, compiled": _Case(_LONG_RUN.format("zoo:Surfnet", 15_000)),
    }


def _measured(case: _Case, package: Path) -> tuple[int, float, float]:
    """The programs compiled, the seconds of waiting for them, and the seconds in all."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"JAXCD_CACHE": f"{folder}/cache", "PYTHONPATH": str(package)}
        variables.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, "-c", _SCRIPT.format(case.code)]
        for _ in range(case.runs):
            start = time.monotonic()
            printed = subprocess.check_output(command, env=variables, cwd=folder, text=True)
    programs, waited, seconds = json.loads(printed.splitlines()[-1])
    return programs, waited, seconds or time.monotonic() - start


def beside_last_release(options: Options) -> None:
    """With an empty cache on two cores, one run each. It needs a clone with its history."""
    use_cores(2)
    titles = (f"{x}: {_RELEASE}, now" for x in ("programs", "waiting for them, s", "in all, s"))
    header("case", *titles, "times as fast")
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", _COMMIT, "jaxcd"], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        for package in (released, _ROOT):  # as installing does
            subprocess.run([sys.executable, "-m", "compileall", "-q", f"{package}/jaxcd"])
        for label, case in _cases().items():
            if options.wants(label):
                then, now = (_measured(case, x) for x in (Path(released), _ROOT))
                times = (f"{x:.1f}, {y:.1f}" for x, y in zip(then[1:], now[1:], strict=True))
                row(label, f"{then[0]}, {now[0]}", *times, f"{then[2] / now[2]:.2f}")
