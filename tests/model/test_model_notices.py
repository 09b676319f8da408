import pytest

import jaxcd
from jaxcd.model.notices import MODEL_NOTICES
from tests.support.stats import assert_agrees


def notices(model):
    return [text for notice in MODEL_NOTICES if (text := notice(model))]


@pytest.fixture
def repeater(file):
    def build(first="0.7,200", second="0.7,200", **changes):
        titles = "source,target,length (km),efficiency,attempt_time_us"
        table = f"{titles}\nA,R,0,{first}\nR,B,0,{second}\n"
        usual = {"use_lengths": True, "slot_time": "10us", "qubits": 1, "cutoff": "5ms"}
        usual |= {"policy": "plan", "demands": [("A", "B", "max")]}
        return jaxcd.Model(jaxcd.Network.load(file(table)), **usual | changes)

    return build


@pytest.mark.parametrize(
    ("first", "second", "slot_time"),
    [
        ("0.7,200", "0.7,200", "200us"),
        ("0.7,50", "0.5,333.333", "333.3us"),
        ("0.7,50", "0.01,900", "50us"),
        ("0.7,12000", "0.7,10", "12000us"),
    ],
)
def test_part_of_a_likely_attempt_gets_a_slot_time_that_ends_the_notice(
    repeater, first, second, slot_time
):
    model = repeater(first, second, cutoff="60ms")
    [text] = notices(model)
    assert f"slot_time='{slot_time}'," in text
    assert not notices(model.replace(slot_time=slot_time))


def test_an_attempt_may_also_take_its_time_from_the_flights():
    chain = jaxcd.Network.load("chain:3")
    model = jaxcd.Model(chain, default_length=10, use_delays=True, use_lengths=True, slot_time=1e-5)
    assert "slot_time='100us'," in notices(model.replace(flights=2, cutoff=500))[0]
    assert "takes 4 slots" in notices(jaxcd.Model(chain, default_length=10, delay=4))[0]


def test_unlikely_attempts_and_a_stated_p_gen_get_no_notice(repeater):
    assert not notices(repeater("0.05,200", "0.05,200"))
    assert not notices(repeater().replace(p_gen=0.035))
    assert not notices(repeater(p_gen={("A", "R"): 0.2, ("R", "B"): 0.2, "default": "p_gen"}))


@pytest.mark.slow
def test_the_advised_slot_gives_the_exact_rate(repeater):
    result = jaxcd.steady_state(repeater(slot_time="200us"), samples=256, slots=2000)
    exact = 0.7 * (2 - 0.7) / (3 - 2 * 0.7)  # one over the mean of the later of two waits
    assert_agrees(result.rate.values, result.rate_se.values, exact)


def bursts(**changes):
    demands = [(0, 1, 0.06), (1, 2, 0.06)]
    return jaxcd.Model(jaxcd.Network.load("chain:3"), demands=demands, **{"burst": 3} | changes)


@pytest.mark.parametrize(
    ("changes", "advice", "followed"),
    [
        ({}, "give queue or deadline", {"queue": 2}),
        ({"deadline": 0}, "raise deadline from 0 to at least 2 slots", {"deadline": 2}),
        ({"deadline": 0, "queue": 5}, "to at least 2 slots", {"deadline": 2}),
        ({"deadline": 0, "queue": 1}, "and queue to at least 2", {"deadline": 2, "queue": 2}),
        ({"deadline": [0, 9], "burst": [4, 7]}, "at least 3 slots", {"deadline": [3, 9]}),
    ],
)
def test_the_advice_on_a_burst_lets_it_wait(changes, advice, followed):
    [text] = notices(bursts(**changes))
    assert text.endswith(advice)
    model = bursts(**changes | followed)
    assert model.queue >= 2 and not notices(model)


def test_no_notice_if_the_bursts_can_wait_or_are_meant_to_be_lost():
    assert not notices(bursts(queue=0))
    assert not notices(bursts(deadline=[0, 9], burst=[1, 3]))
