"""What the tables put first, and in which units. The numbers are made up."""

import itertools
import re

import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.questions import reports
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting
from jaxcd.results.tables.steady import ceiling_as_rate
from tests.plot.made_up import made_up

RUN = {"converged": True, "samples": 8, "slots": 100, "burn_in": 10}


def rows_of(text):
    return [re.split(r"\s{3,}", line) for line in text.splitlines()]


def steady(count, kind="steady_state", **more):
    """Each demand asks for 100 Hz, and gets 1 Hz more than the next."""
    network = jaxcd.Network.load("ring:8")
    pairs = list(itertools.combinations(network.nodes, 2))[:count]
    model = jaxcd.Model(network, demands=dict.fromkeys(pairs, "100Hz"), slot_time="1ms")
    rate = np.arange(count, 0, -1) / 1000
    values = {
        "rate": ("demand", rate),
        "service": ("demand", 10 * rate),
        "wait": ("demand", 1 / rate),
    }
    load = "channel", np.full(8, 0.25)
    return made_up(kind, model, demands=pairs, channel_load=load, **RUN, **values | more)


def test_the_demands_come_first_with_their_totals_and_the_rest_on_request():
    text = reports.as_tables(steady(2))
    assert rows_of(text)[0] == ["demand from", "to", "rate, Hz", "service", "wait, s"]
    assert "Total of 2 demands: 3.000 ± 0.060 Hz served of 200 Hz requested (1.5%)" in text
    assert "cutoff 56 (0.056 s)" in text and not re.search("^node ", text, re.MULTILINE)
    for result, full in ((steady(2), True), (steady(2, settings={"metric": "v"}), False)):
        assert ["node", "v"] in rows_of(reports.as_tables(result, full))
    assert ["0", "1", "250.0 ± 5.0"] in rows_of(reports.as_tables(steady(2), full=True))


def test_of_many_demands_the_worst_are_printed():
    wait = "demand", [5.0, np.nan, *range(10, 33)]
    text = reports.as_tables(steady(25, settings={"metric": "wait"}, wait=wait))
    assert [row[2][:5] for row in rows_of(text)[2:5]] == ["-", "0.032", "0.031"]
    assert rows_of(text)[12][0].startswith("Total of 25 demands: 325.0 ± 6.5 Hz")
    assert "10 worst by wait are shown; full=True and the dataset have all" in text
    assert rows_of(reports.as_tables(steady(25), full=True))[27][0].startswith("Total")


@pytest.mark.parametrize(
    ("objective", "stored", "shown"), [("sum", 0.009, "9.000"), ("log", np.log(2e-6), "0.693")]
)
def test_an_objective_and_its_rivals_are_in_the_same_unit(objective, stored, shown):
    baselines = {"rival_objective": ("rival", [stored]), "rival_feasible": ("rival", [True])}
    settings = {"metric": "rate", "objective": objective, "weights": [1, 1]}
    result = steady(2, "learn", settings=settings, objective=stored, q=1.0, **baselines)
    learned = result.assign_coords(rival=["srs"]).assign_attrs(policy='{"family": "srs", "q": 1}')
    text = reports.as_tables(learned)
    assert f"objective = {shown} ±" in text and re.search(f"each node +{shown} ±", text)


def test_derivatives_are_in_the_objectives_unit():
    slopes = {"d_p_gen": ("channel", np.arange(8.0)), "p_gen": ("channel", np.full(8, 0.1))}
    settings = {"metric": "rate", "objective": "sum"}
    result = steady(1, "sensitivities", settings=settings, objective=0.001, **slopes)
    text = reports.as_tables(result.drop_vars("p_gen_se"))
    start = rows_of(text).index(
        ["channel from", "to", "p_gen", "gain from 1% more, Hz", "d_p_gen, Hz"]
    )
    assert rows_of(text)[start + 2][2:] == ["0.1 (100 Hz)", "7.000 ± 0.140", "7000 ± 140"]


def test_a_trace_has_times_and_of_many_demands_the_total_and_the_worst():
    result = steady(9).drop_vars(["service", "wait"])
    timed = [x for x in result.data_vars if result[x].dims]
    trace = result.assign(result[timed].expand_dims(slot=[500])).assign_attrs(kind="evolve")
    header, _, row, *_ = rows_of(reports.as_tables(trace))
    assert header == ["slot", "time, s", "total rate, Hz", "worst rate, Hz", "that of"]
    assert row == ["500", "0.5", "45.000 ± 0.900", "1.000 ± 0.020", "1,3"]


def test_a_point_that_loses_but_for_a_tie_is_not_plainly_optimal():
    service = ("q", "demand"), [[0, 0.2], [0, 0.6]]
    values = {"service": service, "rate": service, "converged": ("q", [True, True])}
    result = made_up("sweep", axes={"q": [0.1, 0.2]}, demands=[("0", "3"), ("0", "1")], **values)
    text = reports.as_tables(jaxcd.pareto(result, metric="service"))
    assert [row[-1] for row in rows_of(text)[2:4]] == ["tie", "yes"] and "strict=True" in text


def test_an_interval_ends_where_its_measure_does():
    result = steady(1, rate_se=("demand", [0.002]))
    assert rows_of(reports.as_tables(result))[2][2] == "1.0 (0.0 to 5.0)"
    assert formatting.measured(2e-5, 2e-5, 0, 6e-5) == "2.00e-5 (0.00e-5 to 6.00e-5)"


def test_a_total_is_not_cut_at_the_limit_of_one_demand():
    text = reports.as_tables(steady(3, rate=("demand", [0.5] * 3)))
    assert "Total of 3 demands: 1500 ± 30 Hz" in text


def test_a_queue_can_take_the_share_served_in_one_slot_above_one():
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), demands=[(0, 1, 0.1)], queue=2)
    service = ("slot", "demand"), [[1.5]]
    trace = made_up("evolve", model, {"slot": [1]}, [("0", "1")], service=service, samples=8)
    assert "1.500 ± 0.030" in reports.as_tables(trace)


def test_a_value_of_zero_has_its_upper_end():
    result = steady(1, rate=("demand", [0.0]), rate_se=("demand", [2.505e-8]))
    assert rows_of(reports.as_tables(result))[2][2] == "0 (at most 5e-5)"
    assert (
        formatting.measured(0, 0.6, 0, 1.2) == "0 (at most 1.2)"
        and formatting.measured(0, 0, 0, 0) == "0"
    )
    assert formatting.measured(0, 0.1, -0.2, 0.2) == "0.000 ± 0.200"
    assert formatting.measured(1e-4, 2e-8) == "(1.0000 ± 0.0004)e-4"
    assert formatting.measured(0.96000006, 2e-8) == "0.96000 ± 0.00000"


def test_the_help_of_design_names_its_one_default_metric(capsys):
    with pytest.raises(SystemExit):
        main(["design", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "(default: service)" in text and "v (default)" not in text


def test_no_more_than_all_requests_are_served():
    assert "requested (100%)" in reports.as_tables(steady(1, rate=("demand", [0.101])))


def test_thousands_are_written_out():
    assert ceiling_as_rate(steady(1, ceiling=1.598)) == "1,598 Hz"
    assert [formatting.number(x) for x in (12345.6, 9999.7, 1.5e-7)] == [
        "12346",
        "10000",
        "1.5e-07",
    ]
    assert formatting.measured(0, 800, 0, 1598) == "0 (at most 1,600)"


@pytest.mark.parametrize(
    ("changes", "got"),
    [({"deadline": 100_000_001}, "100,000,001"), ({"q": 1.0000001}, "1.0000001")],
)
def test_a_value_just_out_of_range_is_quoted_in_full(changes, got):
    with pytest.raises(jaxcd.InputError, match=f"got {got}$"):
        jaxcd.Model(jaxcd.Network.load("chain:2"), demands={(0, 1): 0.1}, **changes)


def test_a_rates_derivative_in_a_time_names_each_slot_for_what_it_is():
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), demands={(0, 1): 0.1})
    settings = {"metric": "rate", "objective": "sum"}
    values = {"rate": ("demand", [0.1]), "settings": settings, "demands": [("0", "1")]}
    result = made_up("sensitivities", model, **values)
    assert quantity(result, "d_coherence_time").unit == "per slot for each added slot"
