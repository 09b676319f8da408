import os
import signal
import socket
import threading
import time

import pytest
from distributed import Client, LocalCluster

import jaxcd


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_gives_the_local_numbers(tree, client):
    assert jaxcd.steady_state(tree, scheduler=client).identical(jaxcd.steady_state(tree))
    address = client.scheduler.address
    assert jaxcd.evolve(tree, 500, 30, scheduler=address).identical(jaxcd.evolve(tree, 500, 30))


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


def test_an_unreachable_scheduler(tree):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(jaxcd.InputError, match="cannot reach a Dask scheduler at"):
            jaxcd.steady_state(tree, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
