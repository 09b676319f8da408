"""SURFnet in physical units: what four pairs of cities get, and the channels worth upgrading."""

from pathlib import Path

import xarray as xr

import jaxcd
from experiments.common import measured, panels, parser, row, table


def show(results: dict[str, xr.Dataset], seconds: float) -> None:
    table("demand", "policy", "share served", "wait, ms", "fidelity", "key rate, Hz")
    columns = {
        "service": (1, 4),
        "wait": (1000 * seconds, 2),
        "demand_fidelity": (1, 4),
        "key_rate": (1 / seconds, 2),
    }
    for demand in results["route"].demand.values:
        for number, (policy, result) in enumerate(results.items()):
            own = result.sel(demand=demand)
            cells = (
                measured(own[name] * scale, own[f"{name}_se"] * scale, digits)
                if own[name].notnull()
                else "-"
                for name, (scale, digits) in columns.items()
            )
            row(demand.replace(",", "–") * (not number), policy, *cells)


if __name__ == "__main__":
    out = parser(__doc__).parse_args().out
    scenario = jaxcd.Scenario.load(Path(__file__).with_suffix(".toml"))
    model, goal = scenario.model, scenario.requirements
    assert model.slot_time is not None
    results = {
        name: jaxcd.optimize(
            model.replace(policy=name), per_node=True, tolerance=0.01, max_work=8e6, **goal
        )
        for name in ("srs", "route")
    }
    results["learned"] = jaxcd.learn(model, **goal)
    show(results, model.slot_time)

    routed = jaxcd.model_of(results["route"])
    gains = jaxcd.sensitivities(routed, metric="key-rate", wrt="p_gen", slots=40_000)
    figure, axes = panels(1, 2, 6.6, 6)
    jaxcd.plot.demands(results["learned"], axes[0], metric="key-rate").set_title(
        "with the learned policy"
    )
    jaxcd.plot.upgrades(gains, axes[1]).set_title("summed key rate, with route")
    figure.savefig(out / "surfnet.png")
