import dataclasses
import importlib.util
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest
import torch
from helpers import ROOT, TINY, TINY_PPO, by_method, normals, untimed, weights

from haps_agents import compare
from haps_agents.training.trained import Trained
from haps_agents.workers import cluster, transport
from haps_agents.workers.jobs import Job, Workers
from haps_env import Config, Precoder, __version__, make_config
from haps_env.channels import builtin_channel

pytestmark = pytest.mark.slow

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


def run_as_a_worker(job, trace=None):
    return cluster._run(transport.pack(job), trace, __version__).result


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
    scoring = "--episodes 4 --max-cycles 20 --methods maddpg edf".split()
    for out, where in {"here": [], "there": ["--scheduler", dask[0]]}.items():
        assert cli("train", *TINY, *task, "--episode-slots", 20, "--out", out, *where).status == 0
        assert cli("evaluate", out, *scoring, "--out", f"{out}_report", *where).status == 0
    assert weights("here") == weights("there")
    assert untimed("here_report/results.csv") == untimed("there_report/results.csv")
    assert float(by_method("there_report/results.csv")["edf"]["energy_efficiency_mbit_j"]) > 0


OWN_TRAINING_PARTS = """
import functools
import haps_env

def faint(config, rng, slots):
    return haps_env.channels.builtin_channel(config, rng, slots) / 2

class ScaledGate(haps_env.wrappers.Wrapper):
    def __init__(self, env, scale):
        super().__init__(env)
        self.scale = scale

    def action(self, actions):
        actions[..., -1] *= self.scale
        return actions

half_gate = functools.partial(ScaledGate, scale=0.5)
"""


def test_own_parts_train_and_resume_on_a_cluster_as_they_do_here(cli, dask):
    Path("training_parts.py").write_text(OWN_TRAINING_PARTS)
    parts = ["--channel", "training_parts:faint", "--wrapper", "training_parts:half_gate"]
    training, there = [*TINY, *parts, "--seeds", 0, 1], ["--out", "there", "--scheduler", dask[0]]
    assert cli("train", *training, "--steps", 24, "--out", "here").status == 0
    assert cli("train", *training, "--steps", 12, *there).status == 0
    assert cli("train", "--resume", *parts, "--steps", 24, *there).status == 0
    assert all(weights(f"here/seed_{seed}") == weights(f"there/seed_{seed}") for seed in (0, 1))
    assert Trained.load(Path("there/seed_1")).needed_wrappers == ("training_parts:half_gate",)


def test_ppo_trains_on_a_cluster_as_it_does_here(cli, dask):
    cli("train", *TINY_PPO, "--out", "here")
    assert cli("train", *TINY_PPO, "--out", "there", "--scheduler", dask[0]).status == 0
    assert weights("here") == weights("there")


def test_a_worker_reports_that_a_policy_is_out_of_its_depth_on_a_trace(cli, dask):
    direct_only = make_config("small", rician_db=(60, 0, 0))
    np.save("direct.npy", builtin_channel(direct_only, np.random.default_rng(0), 120))
    trace = "--scenario small --trace direct.npy --trace-axes time,user,antenna --methods maddpg"
    done = cli("evaluate", *trace.split(), *SHORT[:4], "--scheduler", dask[0])
    expected = "Rician factor was well above its training range in 100%"
    assert expected in by_method("report/results.csv")["maddpg"]["note"] and expected in done.err


def test_the_shipped_xr_policy_scores_on_a_cluster_as_it_does_here(cli, dask):
    scoring = "--scenario xr --episodes 2 --max-cycles 20 --methods maddpg".split()
    assert cli("evaluate", *scoring, "--out", "here").status == 0
    assert cli("evaluate", *scoring, "--out", "there", "--scheduler", dask[0]).status == 0
    assert untimed("here/results.csv") == untimed("there/results.csv")


def test_a_sweep_with_all_three_parts_gives_the_same_numbers_on_two_workers(cli, dask, lab):
    parts = "--channel lab:rainy --wrapper lab:Doubled".split()
    training = ["train", *TINY, *parts]
    scoring = [*parts, *"--policy lab:mine --methods maddpg constant --episodes 3".split()]
    scoring += "--max-cycles 2 --sweep num_users 2 4".split()
    for out, where in {"here": [], "there": ["--scheduler", dask[0]]}.items():
        assert cli(*training, "--out", out, *where).status == 0
        assert cli("evaluate", out, *scoring, "--out", f"{out}_report", *where).status == 0
    assert weights("here") == weights("there")
    rows = untimed("there_report/results.csv")
    assert rows == untimed("here_report/results.csv") and len({row["reward"] for row in rows}) == 6
    assert all(
        float(row["wrapped_reward"]) == pytest.approx(2 * float(row["reward"]), 1e-5)
        for row in rows
    )
    with distributed.Client(dask[0]) as client:  # the workers have no such module of their own
        assert list(client.run(importlib.util.find_spec, "lab").values()) == [None, None]


def test_functions_that_no_module_holds_reach_the_workers_and_their_warnings_return(dask):
    def faint(config, rng, slots):
        warnings.warn("from the channel", stacklevel=1)
        return builtin_channel(config, rng, slots) / 2

    methods = {"mine": Precoder(lambda slot: np.linalg.pinv(slot.channel), "feedback")}
    rewards = []
    for scheduler in (None, dask[0]):
        with pytest.warns(UserWarning) as caught:
            (row,) = compare(methods, "small", 2, channel=faint, max_cycles=2, scheduler=scheduler)
        assert "from the channel" in [str(warning.message) for warning in caught]
        rewards.append(row["reward"])
    assert rewards[0] == rewards[1]


def test_a_cluster_gives_the_same_results_and_survives_a_killed_worker(cli, dask, monkeypatch):
    address, workers = dask
    np.save("channel.npy", normals(np.random.default_rng(0), 150, 4, 16) * 1e-7)
    training = [*TINY, "--trace", "channel.npy", "--seeds", 0, 1]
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
                yield from enumerate(pool.map(run_as_a_worker, jobs))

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
    first, again = (run_as_a_worker(job, b"one") for _ in range(2))
    assert first == again and first.name == "t.npy" and first.read_bytes() == b"one"
    assert run_as_a_worker(job, b"two").read_bytes() == b"two" and not first.exists()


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
    np.savez(
        "t.npz", channel=normals(np.random.default_rng(0), 120, 4, 16) * 1e-7, rest=np.ones(2**19)
    )

    async def counted(*args, **options):
        frames = await write(*args, **options)
        sent.extend(memoryview(it).nbytes for it in frames)
        return frames

    monkeypatch.setattr(distributed.comm.tcp, "to_frames", counted)
    sweep = ["--sweep", "packet_loss", 0, 0.1, 0.2, 0.3]  # eight jobs
    assert cli("evaluate", *SHORT, *sweep, "--trace", "t.npz", "--scheduler", address).status == 0
    assert 2**22 < sum(sent) < 1.5 * 2**22


def test_the_slurm_script_waits_for_its_scheduler_and_keeps_to_its_address(tmp_path):
    script = (ROOT / "examples/slurm.sh").read_text(encoding="utf-8")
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
