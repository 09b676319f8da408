import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request
from jaxcd.engine.running.workers import LocalWorkers
from jaxcd.estimates.averages import Average
from jaxcd.estimates.simulation import simulation_of
from jaxcd.questions.session import RunOptions, carry_out

TOO_MANY_BYTES = 2**50  # no machine grants so much, yet XLA takes it for a valid shape


@pytest.mark.newest_jax
@pytest.mark.parametrize("arrays", [np, jnp], ids=["numpy", "xla"])
def test_running_out_of_memory_says_what_to_lower(arrays, monkeypatch, capsys):
    monkeypatch.setattr(
        LocalWorkers, "_run", lambda *_: np.asarray(arrays.zeros(TOO_MANY_BYTES, np.uint8))
    )
    assert main(["steady", "tree:2,3"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "out of memory; lower --block-size" in line
    with pytest.raises(MemoryError, match="lower block_size"):
        jaxcd.steady_state(jaxcd.Model(jaxcd.Network.load("tree:2,3")))


def test_other_errors_pass_unchanged():
    def work(runner):
        raise RuntimeError("something else")

    with pytest.raises(RuntimeError, match="something else"):
        carry_out({"run_id": "run"}, RunOptions(None, False, False, None, None, None), work)


def test_a_large_block_size_shrinks_to_the_samples_asked_for(tree):
    request = Request(simulation_of(MeasureSet(tree), 0), Average(10, 10, 16), 0, 1000)
    with Runner(block_size=65536) as runner:
        assert runner.shape(request, [request]).lanes == 1024
