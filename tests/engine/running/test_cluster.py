import os
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import cloudpickle
import dask
import jax
import pytest
from distributed import Client, LocalCluster

import jaxcd
from jaxcd.engine.measures.definition import NODES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running import workers
from jaxcd.engine.running.workers import DaskWorkers
from jaxcd.estimates.simulation import simulation_of
from tests.engine.running.test_checkpoints import interrupt_after
from tests.support.engine import small_design

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_a_cluster_gives_the_local_numbers(tree, client):
    assert jaxcd.steady_state(tree, scheduler=client).identical(jaxcd.steady_state(tree))
    address = client.scheduler.address
    assert jaxcd.evolve(tree, 500, 30, scheduler=address).identical(jaxcd.evolve(tree, 500, 30))


@pytest.mark.slow
def test_slow_links_demands_and_a_policy_with_parameters(tree, client):
    def young(node, parameters):
        first = node.pick(node.age < parameters["oldest"])
        return first, node.pick(node.joinable(first))

    rates = {"p_gen": 1e-3, "q": 1e-3, "p_cons": 0, "cutoff": 2000, "demands": {(3, 4): 1e-4}}
    model = tree.replace(policy=jaxcd.Policy(young, {"oldest": 1}), queue=1, **rates)
    run = partial(jaxcd.sweep, model, oldest=[500, 2000], tolerance=0.05)
    assert run(scheduler=client).identical(run())


@pytest.mark.slow
def test_a_design_gives_the_local_numbers(tree, client):
    assert small_design(tree, scheduler=client).identical(small_design(tree))


@pytest.mark.slow
def test_the_least_hardware_continues_on_a_cluster_to_the_local_numbers(
    client, tmp_path, monkeypatch
):
    pair = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=0.01, demands=[(0, 1, "max")])
    least = partial(jaxcd.least_hardware, pair, "p_gen", min_rate=0.1)
    local = least()
    assert local.cost == pytest.approx(2, rel=0.02)  # 0.01^(1/2) is 0.1
    interrupt_after(monkeypatch, 3e5)
    with pytest.raises(KeyboardInterrupt):
        least(out=tmp_path / "a.nc")
    interrupt_after(monkeypatch, float("inf"))
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        assert least(out=tmp_path / "a.nc", scheduler=client).identical(local)
    assert jaxcd.load(tmp_path / "a.nc").cost == local.cost


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tree, client):
    settings = {"q": [0.2, 0.4, 0.6, 0.8], "samples": 1024, "slots": 4000}
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        for _ in range(3000):
            time.sleep(0.02)
            busy = [worker for worker, tasks in client.processing().items() if len(tasks) > 1]
            if busy:
                time.sleep(0.5)
                os.kill(pids[busy[0]], signal.SIGKILL)
                return killed.append(time.monotonic())
        return None

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    result = jaxcd.sweep(tree, scheduler=client, **settings)
    finished = time.monotonic()
    killer.join()
    assert killed and killed[0] < finished
    assert result.identical(jaxcd.sweep(tree, **settings))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "found"), [('__version__ = "0.1.0"', "jaxcd 0.1.0"), ("", "no jaxcd")]
)
def test_a_late_worker_of_another_version_is_an_error(client, tmp_path, monkeypatch, source, found):
    """Its jaxcd has none of this one's modules."""
    (tmp_path / "jaxcd.py").write_text(source)
    own = DaskWorkers(client)
    assert own.result(own.submit(lambda device, watch: 7)) == 7
    client.wait_for_workers(2)  # one may still be restarting
    address, earlier = client.scheduler.address, set(client.nthreads())
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address]
    command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    with subprocess.Popen(command, cwd=tmp_path) as late:
        try:
            client.wait_for_workers(len(earlier) + 1, timeout=60)
            joined = client.nthreads().keys() - earlier
            monkeypatch.setattr(client, "submit", partial(client.submit, workers=list(joined)))
            future = own.submit(lambda device, watch: 7)
            with pytest.raises(jaxcd.InputError, match=f"a Dask worker has {found}, and this is"):
                own.result(future)
        finally:
            late.kill()
    client.retire_workers(list(joined))


@pytest.mark.slow
def test_a_task_that_keeps_killing_workers_is_an_error():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        own = DaskWorkers(client)
        with pytest.raises(jaxcd.InputError, match="killed every Dask worker.*block_size"):
            own.result(own.submit(lambda device, watch: os._exit(1)))


def test_a_task_means_the_same_once_pickled(tree):
    simulation = simulation_of(MeasureSet(tree), 0, controlled=True)
    copy = cloudpickle.loads(cloudpickle.dumps(simulation))
    assert jax.tree.structure(copy) == jax.tree.structure(simulation)
    assert copy.reader.readings[0].over is NODES


def test_an_error_of_a_task_is_not_taken_for_a_lost_scheduler(tmp_path):
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        own, missing = DaskWorkers(client), tmp_path / "missing"
        with pytest.raises(FileNotFoundError, match="missing"):
            own.result(own.submit(lambda device, watch: missing.read_text()))


def test_losing_every_worker_gives_a_notice(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0.05)
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        own = DaskWorkers(client)
        client.retire_workers(list(client.nthreads()), close_workers=True)
        with pytest.raises(jaxcd.JaxcdWarning, match="every Dask worker has gone"):
            own.result(own.submit(lambda device, watch: 7))


@pytest.mark.slow
def test_an_unreachable_scheduler(tree):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(jaxcd.InputError, match="cannot reach a Dask scheduler at"):
            jaxcd.steady_state(tree, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.slow
def test_the_workers_of_one_machine_share_its_devices(client):
    cluster = DaskWorkers(client)
    assert cluster.threads_on_a_device == 2
    setting = cluster.submit(lambda *_: os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"])
    assert cluster.result(setting) == "false"
