import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
import torch
from helpers import TINY, normals, untimed, weights

from haps_agents.experiments import cluster
from haps_agents.experiments.workers import Workers
from haps_env import __version__

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path_factory):
    """A real scheduler and two workers, each in a folder of its own."""
    processes = []

    def launch(*words):
        command = [sys.executable, "-m", "dask", *map(str, words), *LOCAL]
        folder = tmp_path_factory.mktemp("dask")
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        note = tmp_path_factory.mktemp("dask") / "scheduler.json"
        launch("scheduler", "--port", 0, "--scheduler-file", note)
        for threads in (1, 2):
            launch("worker", "--scheduler-file", note, "--nthreads", threads, "--no-nanny")
        deadline = time.monotonic() + 120
        while not (note.exists() and note.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_results_and_survives_a_killed_worker(cli, dask, monkeypatch):
    address, workers = dask
    np.save("trace.npy", normals(np.random.default_rng(0), 60, 4, 16) * 1e-7)
    training = [*TINY, "--trace", "trace.npy", "--seeds", 0, 1]
    assert cli("train", *training, "--out", "here").status == 0
    done = cli("train", *training, "--out", "there", "--scheduler", address)
    assert done.status == 0 and "--nthreads 1" in done.err
    assert all(weights(f"here/seed_{it}") == weights(f"there/seed_{it}") for it in (0, 1))

    results = cluster.Cluster.results

    def killing(self, jobs):
        for count, result in enumerate(results(self, jobs)):
            if count == 3:
                workers[0].kill()
            yield result

    monkeypatch.setattr(cluster.Cluster, "results", killing)
    sweep = ["--episodes", 60, "--max-cycles", 4, "--sweep", "packet_loss", 0, 0.2, 0.5, 0.9]
    assert cli("evaluate", "there", *sweep, "--out", "far", "--scheduler", address).status == 0
    assert workers[0].poll() is not None
    assert cli("evaluate", "here", *sweep, "--out", "near").status == 0
    assert untimed("far/results.csv") == untimed("near/results.csv")


def test_jobs_in_threads_of_one_worker_train_the_same_weights(cli, monkeypatch):
    training = ["train", *TINY, "--seeds", 0, 1]
    assert cli(*training, "--out", "here").status == 0
    seed = torch.manual_seed

    def dawdling(number):  # gives another thread the time to seed torch in between
        seed(number)
        time.sleep(0.5)

    class Threads(Workers):
        count, shares_files = 2, False

        def results(self, jobs):
            with ThreadPoolExecutor(2) as pool:
                yield from enumerate(pool.map(lambda it: cluster._run(it, None, __version__), jobs))

    monkeypatch.setattr(torch, "manual_seed", dawdling)
    monkeypatch.setattr(cluster, "Cluster", lambda address: Threads())
    assert cli(*training, "--out", "there", "--scheduler", "mock").status == 0
    assert all(weights(f"here/seed_{it}") == weights(f"there/seed_{it}") for it in (0, 1))


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_gives_a_clear_error(refused, monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in refused(
            "evaluate", "--scheduler", address
        )
