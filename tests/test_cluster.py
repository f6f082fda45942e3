import dataclasses
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
import torch
from helpers import ROOT, TINY, by_method, normals, untimed, weights

from haps_agents.experiments import cluster
from haps_agents.experiments.workers import Job, Workers
from haps_env import Config, __version__

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ABSENT = "raise ModuleNotFoundError(\"No module named 'haps_env'\")"
SHORT = "--episodes 2 --max-cycles 2 --methods feedback-mrt".split()


class Nodes:
    """Real Dask processes on 127.0.0.1, each in a folder of its own."""

    def __init__(self, folders):
        self.folders, self.processes = folders, []

    def launch(self, *words, package=None):
        """`package` is source that stands in for haps-env on that node."""
        folder, variables = self.folders.mktemp("dask"), dict(os.environ)
        if package is not None:
            (folder / "haps_env.py").write_text(package)
            variables["PYTHONPATH"] = os.pathsep.join([str(folder), os.getenv("PYTHONPATH", "")])
        command = [sys.executable, "-m", "dask", *map(str, words), *LOCAL]
        self.processes.append(
            subprocess.Popen(command, cwd=folder, env=variables, stderr=subprocess.DEVNULL)
        )

    def scheduler(self, package=None):
        note = self.folders.mktemp("dask") / "scheduler.json"
        self.launch("scheduler", "--port", 0, "--scheduler-file", note, package=package)
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        return json.loads(note.read_text())["address"]

    def worker(self, address, threads=1, package=None):
        self.launch("worker", address, "--nthreads", threads, "--no-nanny", package=package)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def workers_of(address, count):
    with distributed.Client(address) as client:
        client.wait_for_workers(count, timeout=120)
        return list(client.nthreads())


@pytest.fixture
def nodes(tmp_path_factory):
    with closing(Nodes(tmp_path_factory)) as started:
        yield started


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A real scheduler and two workers."""
    with closing(Nodes(tmp_path_factory)) as nodes:
        address = nodes.scheduler()
        for threads in (1, 2):
            nodes.worker(address, threads)
        workers_of(address, 2)
        yield address, nodes.processes[1:]


def test_xr_trains_and_scores_on_a_cluster_as_it_does_here(cli, dask):
    task = "--scenario xr --num-users 4 --array-rows 4 --array-cols 4 --antenna-gain-db 30".split()
    scoring = "--episodes 4 --max-cycles 20 --methods maddpg deadline".split()
    for out, where in {"here": [], "there": ["--scheduler", dask[0]]}.items():
        assert cli("train", *TINY, *task, "--episode-slots", 20, "--out", out, *where).status == 0
        assert cli("evaluate", out, *scoring, "--out", f"{out}_report", *where).status == 0
    assert weights("here") == weights("there")
    assert untimed("here_report/results.csv") == untimed("there_report/results.csv")
    assert float(by_method("there_report/results.csv")["deadline"]["energy_efficiency_mbit_j"]) > 0


def test_the_shipped_xr_policy_scores_on_a_cluster_as_it_does_here(cli, dask):
    scoring = "--scenario xr --episodes 2 --max-cycles 20 --methods maddpg".split()
    assert cli("evaluate", *scoring, "--out", "here").status == 0
    assert cli("evaluate", *scoring, "--out", "there", "--scheduler", dask[0]).status == 0
    assert untimed("here/results.csv") == untimed("there/results.csv")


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
    sweep += ["--methods", "maddpg", "tracked-rzf", "vae-mrt"]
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


def test_a_worker_keeps_one_copy_of_the_newest_trace():
    @dataclasses.dataclass(frozen=True)
    class Where(Job):
        def run(self):
            return Path(self.config.trace)

    job = Where(Config(trace="t.npy"))
    first, again = (cluster._run(job, b"one", __version__) for _ in range(2))
    assert first == again and first.name == "t.npy" and first.read_bytes() == b"one"
    assert cluster._run(job, b"two", __version__).read_bytes() == b"two" and not first.exists()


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


def test_a_scheduler_without_the_package_is_named(refused, nodes):
    address = nodes.scheduler(package=ABSENT)
    line = refused("evaluate", *SHORT, "--scheduler", address)
    assert f"the Dask scheduler at {address} cannot import haps-env" in line


@pytest.mark.parametrize(
    ("package", "cause"),
    [(ABSENT, "cannot import haps-env"), ("__version__ = '0.0.1'", "has haps-env 0.0.1, not")],
)
def test_a_worker_without_the_package_is_named_early_or_late(
    cli, nodes, monkeypatch, package, cause
):
    address, submit = nodes.scheduler(), cluster.Cluster._submit

    def before_a_worker_joins(self, job):
        future = submit(self, job)
        if len(nodes.processes) == 1:
            nodes.worker(address, package=package)
        return future

    monkeypatch.setattr(cluster.Cluster, "_submit", before_a_worker_joins)
    for is_late in (True, False):
        done = cli("evaluate", *SHORT, "--scheduler", address)
        assert done.status == 2 and ("no worker yet" in done.err) == is_late
        (worker,) = workers_of(address, 1)
        assert f"the Dask worker at {worker} {cause}" in done.err.splitlines()[-1]


def test_a_trace_reaches_the_scheduler_once(cli, nodes, monkeypatch):
    address, sent, write = nodes.scheduler(), [], distributed.comm.tcp.to_frames
    nodes.worker(address)
    np.savez("t.npz", H=normals(np.random.default_rng(0), 60, 4, 16) * 1e-7, rest=np.ones(2**19))

    async def counted(*args, **options):
        frames = await write(*args, **options)
        sent.extend(memoryview(it).nbytes for it in frames)
        return frames

    monkeypatch.setattr(distributed.comm.tcp, "to_frames", counted)
    sweep = ["--sweep", "packet_loss", 0, 0.1, 0.2, 0.3]  # eight jobs
    assert cli("evaluate", *SHORT, *sweep, "--trace", "t.npz", "--scheduler", address).status == 0
    assert 2**22 < sum(sent) < 1.5 * 2**22


def test_the_slurm_script_waits_for_its_scheduler_and_keeps_to_its_address(tmp_path):
    script = re.search(r"#!/bin/bash.*?(?=```)", (ROOT / "docs/clusters.md").read_text(), re.S)[0]
    starts = re.findall(r"dask (?:scheduler|worker).*", script)
    assert len(starts) == 2 and all("--host" in it and "$http" in it for it in starts)
    assert "--dashboard-address 127.0.0.1:0" in script  # without it, nothing may be started
    stand_ins = f"""
        hostname() {{ echo 127.0.0.1; }}
        srun() {{ "$@"; }}
        dask() {{ sleep 1; "{sys.executable}" -m dask "$@"; }}
        python() {{
          if [ "$1" != evaluate.py ]; then "{sys.executable}" "$@"; return; fi
          echo "${{@: -1}}"; read -r
        }}
        export -f hostname dask
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        ["bash", "-c", stand_ins + script], cwd=tmp_path, text=True, start_new_session=True, **pipes
    ) as shell:
        try:
            address = shell.stdout.readline().strip()
            socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))).close()
            workers_of(address, 1)
            family = psutil.Process(shell.pid).children(recursive=True)
            # psutil 6 renamed the method.
            name = "net_connections" if psutil.version_info >= (6,) else "connections"
            sockets = [it for process in family for it in getattr(process, name)()]
            listening = [it.laddr.ip for it in sockets if it.status == psutil.CONN_LISTEN]
            assert len(listening) >= 4 and set(listening) == {"127.0.0.1"}
        finally:
            os.killpg(shell.pid, signal.SIGKILL)
