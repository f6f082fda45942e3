"""Runs survive kills, signals, full disks and each other."""

import errno
import json
import multiprocessing
import os
import shutil
import signal
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import TINY, TINY_PPO, weights
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from haps_agents.cli import train
from haps_agents.maddpg.learner import Learner
from haps_agents.training.run_folder import CHECKPOINT, SETTINGS, VAE, Checkpoint, exclusive
from haps_env.files import storage


def start(path, wait_for, *words):
    """A training process, forked from a server that has loaded torch, once `wait_for` exists."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["haps_agents.cli.train", "haps_agents.training.loop", "torch._dynamo"]
    )
    process = context.Process(target=train.main, args=([*words, "--out", str(path)],))
    process.start()
    while process.is_alive() and not (path / wait_for).exists():
        time.sleep(0.001)
    return process


def saved_steps(run):
    return Checkpoint.load(run / CHECKPOINT).steps if (run / CHECKPOINT).exists() else 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("moments", "flags"),
    [
        (20, [*TINY, "--discount", "0.5"]),
        (8, [*TINY, *"--scenario xr --num-users 6 --slot-ms 4".split()]),
        (8, TINY_PPO),
    ],
    ids=["maddpg", "maddpg with traffic", "ppo"],
)
def test_a_run_killed_at_any_moment_resumes_to_the_same_weights(cli, tmp_path, moments, flags):
    longer = [*flags, "--steps", "480"]
    start(tmp_path / "whole", SETTINGS, *longer).join()
    rng, steps_at_kill = np.random.default_rng(0), set()
    # The moments follow the run's progress, and not the clock, which a busy machine stretches.
    for trial, steps in enumerate(np.linspace(0, 432, moments)):
        path = tmp_path / str(trial)
        process = start(path, SETTINGS, *longer)
        while process.is_alive() and saved_steps(path) < steps:
            process.join(0.01)
        process.join(rng.uniform(0, 0.05))
        process.kill()
        process.join()
        steps_at_kill.add(saved_steps(path))
        assert cli("train", "--resume", "--out", path).status == 0
        assert weights(path) == weights(tmp_path / "whole")
        events = EventAccumulator(str(path / "tensorboard")).Reload()
        assert [it.step for it in events.Scalars("train/reward")] == list(range(12, 481, 12))
    assert len(steps_at_kill) > moments // 6


@pytest.mark.parametrize(
    "flags",
    [
        TINY,
        [*TINY, "--neighbors", 2],
        [*TINY, "--networks", "dense", "--no-vae"],
        [*TINY_PPO, "--decay-steps", 200],
        [*TINY_PPO, "--decay-steps", 200, "--varied-channels", "--no-vae", "--message-rounds", 0],
    ],
)
def test_an_extended_run_equals_one_that_was_long_from_the_start(cli, flags):
    cli("train", *flags, "--out", "whole")
    cli("train", *flags, "--out", "parts", "--steps", 100)
    assert weights("parts") != weights("whole")
    assert cli("train", "--resume", "--out", "parts", "--steps", 240).status == 0
    assert weights("parts") == weights("whole")


def test_resuming_with_a_further_seed_trains_only_that_one(cli):
    cli("train", *TINY, "--seeds", 0, "--out", "runs")
    done = cli("train", *TINY, "--seeds", 0, 1, "--resume", "--out", "runs")
    assert done.status == 0 and done.err.count("240/240") == 1
    assert Checkpoint.load(Path("runs/seed_1") / CHECKPOINT).spec.scenario == "small"


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_first(tmp_path, number):
    endless = ["--steps", "100000000", "--checkpoint-every", "100000000"]
    process = start(tmp_path, "tensorboard", *TINY, *endless)
    while not any(it.stat().st_size > 2000 for it in (tmp_path / "tensorboard").iterdir()):
        time.sleep(0.01)
    os.kill(process.pid, number)
    process.join()
    assert process.exitcode == 128 + number and Checkpoint.load(tmp_path / CHECKPOINT).steps > 0


@pytest.fixture
def run(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "run")


def test_a_full_disk_stops_the_run_and_keeps_the_last_checkpoint(cli, run, monkeypatch):
    before, fsync = (run / CHECKPOINT).read_bytes(), os.fsync

    def full(descriptor):
        if os.fstat(descriptor).st_size > 10_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", full)
    done = cli("train", "--resume", "--out", run, "--steps", 480)
    assert done.status == 2 and "No space left on device; the earlier file is intact" in done.err
    assert (run / CHECKPOINT).read_bytes() == before and not list(run.glob(".*.partial"))


def test_a_diverging_loss_stops_the_run_and_keeps_the_last_checkpoint(cli, run, monkeypatch):
    done = cli("train", *TINY, "--critic-learning-rate", "1e30", "--out", "wild")
    assert done.status == 2 and "diverged" in done.err
    before, target = weights(run), Learner.td_target
    monkeypatch.setattr(Learner, "td_target", lambda *args: target(*args) * np.inf)
    done = cli("train", "--resume", "--out", run, "--steps", 480)
    assert done.status == 2 and "checkpoint of step 240 is intact" in done.err
    assert weights(run) == before


def test_a_folder_is_never_overwritten_or_shared(refused, run, tmp_path):
    assert "--resume" in refused("train", *TINY, "--out", run)
    assert "seed = 0, not 1" in refused("train", "--resume", "--seed", 1, "--out", run)
    assert "nothing to resume" in refused("train", "--resume", "--out", "absent")
    assert "not empty" in refused("train", *TINY, "--resume", "--out", tmp_path)
    with exclusive(run):
        assert "live run" in refused("train", "--resume", "--out", run)


@pytest.mark.parametrize("name", [CHECKPOINT, VAE, SETTINGS])
@pytest.mark.parametrize("damage", ["cut", "empty", "altered", "pickle"])
def test_a_damaged_file_is_named(refused, run, name, damage):
    content = bytearray((run / name).read_bytes())
    altered = content.replace(b'"num_users": 4', b'"num_users": 5')
    if altered == content:
        altered[len(content) // 2] ^= 1
    forms = {"cut": content[:-9], "empty": b"", "altered": altered, "pickle": b"\x80\x04N."}
    (run / name).write_bytes(forms[damage])
    assert name in refused("evaluate", run)


@pytest.mark.parametrize("name", [CHECKPOINT, VAE, SETTINGS])
def test_a_newer_format_is_refused_by_name(refused, run, name):
    newer = {"format_version": 99}
    content = json.dumps(newer).encode() if name == SETTINGS else storage.encode("new", {}, newer)
    (run / name).write_bytes(content)
    assert f"{name} has format version 99" in refused("evaluate", run)


def test_a_run_records_numbas_version(tiny_run):
    assert json.loads((tiny_run / "versions.json").read_text())["numba"] == numba.__version__
