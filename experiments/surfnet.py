"""SURFnet with real distances: the best q per node, and the channels most worth upgrading."""

from pathlib import Path

import jaxcd
from experiments.common import measured, panels, parser

if __name__ == "__main__":
    out = parser(__doc__).parse_args().out
    scenario = jaxcd.Scenario.load(Path(__file__).with_suffix(".toml"))
    model, users = scenario.model, scenario.requirements["users"]
    single = jaxcd.optimize(model, users, tolerance=0.01)
    best = jaxcd.optimize(model.replace(q=float(single.q)), users, per_node=True, tolerance=0.01)
    tuned = jaxcd.model_of(best)
    delivered = jaxcd.steady_state(tuned, measure=["served", "fidelity"])
    gains = jaxcd.sensitivities(tuned, users, wrt="p_gen", reach=4)

    print(f"cutoff {model.cutoff}; one q: {float(single.q):.2f}")
    print(
        "| user | v, one q | v, q per node | its q | mean fidelity | lowest |\n"
        + "| --- " * 6
        + "|"
    )
    for user in users:
        one, each, links = (result.sel(node=user) for result in (single, best, delivered))
        cells = measured(one.v, one.v_se, 2), measured(each.v, each.v_se, 2), f"{float(each.q):.2f}"
        print(
            f"| {user} | {' | '.join(cells)} | "
            f"{float(links.fidelity):.3f} | {float(links.fidelity_min):.3f} |"
        )
    sums = (measured(x.objective, x.objective_se, 2) for x in (single, best))
    print(f"| sum | {' | '.join(sums)} | | | |")

    figure, axes = panels(1, 3, 5.4, 5)
    jaxcd.plot.network(best, axes[0], metric="q")
    jaxcd.plot.network(best, axes[1])
    jaxcd.plot.upgrades(gains, axes[2], relative=True)
    figure.savefig(out / "surfnet.png")
