"""A search's own view of each measure is that of `steady_state`."""

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.vector.random_streams import seed_words
from jaxcd.estimates.likelihood_ratio import build_pairing
from jaxcd.estimates.persistent_chains import PolicyGradientChains
from jaxcd.estimates.simulation import simulation_of
from jaxcd.questions.design.comparisons import Comparisons
from jaxcd.questions.learn import starting_policy
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.trials import Trials
from tests.support.search_views import RUN, check_search_views, problem_about, rows_in
from tests.support.stats import assert_agrees

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

CHAIN = jaxcd.Network.load("chain:3")
# Many requests miss their deadline, so Little's law does not give the wait of those served.
MODEL = jaxcd.Model(
    CHAIN,
    1,
    0.4,
    qubits=4,
    cutoff=20,
    policy="plan",
    demands=[(0, 2, 0.1), (0, 1, 0.1)],
    deadline=[6, 3],
    queue=4,
    burst=[2, 1],
    request_size=[1, 2],
    f_new=0.96,
    coherence_time=300,
    gate_fidelity=0.99,
    purify_links=1,
)
AVERAGED = [x for x in MEASURES.values() if x.is_average]
BY_DEMAND = [x for x in AVERAGED if x.over is DEMANDS]
EVERYTHING = {"measure": [x.name for x in AVERAGED], "pairs": "all"}


def test_a_measure_refuses_too_few_readings():
    wait, means = MEASURES["wait"], [np.array([0.5, 0.5]), np.array([4.0, 4.0])]
    with pytest.raises(ValueError, match="wait of the requests served"):
        wait.value(MODEL, means)
    assert wait.value(MODEL, [*means, np.array([1.0, 2.0])]).tolist() == [2, 4]
    assert wait.value(MODEL.replace(deadline=None), means).tolist() == [8, 8]


@slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"demands": [(0, 2, 0.1), (0, 1, 0.3)], "deadline": [1, 30]}, {"p_swap": 0}],
    ids=["as it is", "other deadlines", "one demand is never served"],
)
def test_every_way_to_read_the_sums_agrees(changes):
    check_search_views(MODEL.replace(**changes), **EVERYTHING)


@slow
def test_relax_has_every_measure_of_steady_state():
    result = jaxcd.steady_state(MODEL, estimator="plain", **EVERYTHING, **RUN)
    found = jaxcd.relax(MODEL, **EVERYTHING, **RUN).measures()
    assert found.keys() == {x.name for x in AVERAGED}
    for x in AVERAGED:
        np.testing.assert_allclose(
            rows_in(found, x.name, x), rows_in(result, x.name, x), 1e-4, err_msg=x.name
        )


def steady_rows(model):
    result = jaxcd.steady_state(model, seed=1, estimator="plain", **EVERYTHING, **RUN)
    return [np.concatenate([result[x.name + end] for x in BY_DEMAND]) for end in ("", "_se")]


@slow
def test_the_short_runs_of_design_and_of_least_hardware_agree():
    problem, expected = problem_about(MeasureSet(MODEL), BY_DEMAND), steady_rows(MODEL)
    with Runner("checking", progress=False) as runner:
        space = Candidates(problem, ["p_gen"], np.ones(1))
        trials = Trials(problem, space, 0, runner)
        [trial] = trials.run([space.untuned(space.at(1))], 3)
        assert_agrees(*trial.reached, *expected)

        protocols = space.protocols
        [run] = Comparisons(problem, protocols, trials.runs).run([protocols.untuned], 2)
    errors = np.concatenate([run.values[f"{x.name}_se"] for x in BY_DEMAND])
    assert_agrees(problem.reached(problem.vector(run)), errors, *expected)


@slow
def test_the_chains_that_train_a_policy_agree():
    policy = starting_policy(problem_about(MeasureSet(MODEL), BY_DEMAND), False)
    model = MODEL.replace(policy=policy)
    problem = problem_about(MeasureSet(model), BY_DEMAND)
    measure_set, simulation = problem.measure_set, simulation_of(problem.measure_set, 0)
    pairing = build_pairing("q", measure_set, simulation, None, 3)
    chains = PolicyGradientChains(measure_set, simulation, pairing, 64, 32, 40)
    blocks, slope, windows = chains.start(seed_words(0)), np.zeros(measure_set.size), []
    with Runner("checking", progress=False) as runner:
        for _ in range(31):
            blocks, _, readings = chains.advance(blocks, simulation.parameters, slope, runner)
            windows.append(problem.reached(readings))
    windows = np.array(windows[1:])  # each is many mixing times long
    errors = windows.std(0, ddof=1) / len(windows) ** 0.5
    assert_agrees(windows.mean(0), errors, *steady_rows(model))
