"""The chart with a row for each demand."""

import numpy as np
import pytest

import jaxcd
from jaxcd.questions import reports
from tests.plot.made_up import made_up

pytestmark = pytest.mark.lowest_versions


def result_of(requested, served):
    ends = [("0", str(x + 1)) for x in range(len(served))]
    network = jaxcd.Network.load(f"star:{len(served) + 1}")
    model = jaxcd.Model(network, demands=dict(zip(ends, requested, strict=True)), slot_time="1ms")
    served = np.array(served, float)
    values = {"rate": served, "service": served / requested, "wait": 1 + 100 * served}
    values |= {"demand_fidelity": np.where(served > 0, 0.9, np.nan), "key_rate": served / 2}
    return made_up(model=model, demands=ends, **{x: ("demand", y) for x, y in values.items()})


def numbers_of(ax):
    return [x.get_text() for x in ax.child_axes[0].get_yticklabels()]


@pytest.mark.parametrize("count", [1, 8, 30])
def test_all_columns_have_the_same_rows(count):
    served = np.random.default_rng(0).uniform(0.01, 0.1, count)
    rate, wait, _, key = reports.figure_of(result_of([0.1] * count, served)).axes[-4:]
    order = np.argsort(served) if count > 20 else np.arange(count)
    assert [x.get_text() for x in rate.get_yticklabels()] == [f"0 – {x + 1}" for x in order]
    requested, bars = ([x.get_width() for x in each] for each in rate.containers)
    np.testing.assert_allclose([requested, bars], [[100] * count, 1000 * served[order]])
    np.testing.assert_allclose(wait.lines[0].get_xdata(), 1 + 100 * served[order])  # in ms
    np.testing.assert_allclose(key.lines[0].get_xdata(), 500 * served[order])
    assert rate.get_ylim() == wait.get_ylim() == key.get_ylim()


def test_a_saturated_demand_shows_its_rate_alone(ax):
    jaxcd.plot.demand_chart(result_of([1, 0.2, 0.1], [0.3, 0.1, 0]), ax)
    assert numbers_of(ax) == ["300", "100 of 200 (50%)", "0 of 100 (0%)"]
    assert numbers_of(ax.figure.axes[2]) == ["0.9", "0.9", "none"]


def test_no_bar_stands_on_a_logarithmic_axis(ax):
    jaxcd.plot.demand_chart(result_of([0.5, 1e-3, 1e-4], [0.4, 1e-3, 5e-5]), ax)
    assert ax.get_xscale() == "log" and not ax.containers
