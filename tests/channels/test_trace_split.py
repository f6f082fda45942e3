"""No slot of a trace serves two of training, validation and test."""

from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, by_method, normals

import haps_env
from haps_agents.baselines import score
from haps_env.benchmark import evaluate
from haps_env.channels.traces.file import TraceFile

SETTINGS = {"trace": "t.npz", "feedback_delay_ms": 1, "max_cycles": 3}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Each recording and slot that has been read, be it for a fit, a report or the link."""
    monkeypatch.chdir(tmp_path)
    places, original = set(), TraceFile.read

    def noting(self, recording, start, stop):
        places.update((int(recording), slot) for slot in range(start, stop))
        return original(self, recording, start, stop)

    monkeypatch.setattr(TraceFile, "read", noting)
    return places


def save(recordings, slots):
    np.savez("t.npz", channel=1e-7 * normals(np.random.default_rng(0), recordings, slots, 2, 16))
    haps_env.make_config(**SETTINGS)  # reads its first slots, to check the axes


def places(recordings, slots):
    return {(recording, slot) for recording in recordings for slot in slots}


def train():
    env = haps_env.parallel_env(**SETTINGS, packet_loss=0.9)
    for seed in [*range(150), None]:
        env.reset(seed=seed)
        while env.agents:
            env.step({agent: np.ones(33, np.float32) for agent in env.agents})


def scored(split):
    return lambda: score("feedback-mrt", episodes=50, split=split, packet_loss=0.9, **SETTINGS)


@pytest.mark.parametrize(
    ("shape", "parts"),
    [
        ((10, 12), [places(it, range(12)) for it in (range(6), (6, 7), (8, 9))]),
        ((3, 12), [places([it], range(12)) for it in range(3)]),
        ((1, 50), [places([0], it) for it in (range(30), range(30, 40), range(40, 50))]),
    ],
)
def test_each_split_reads_its_own_part_and_no_other(read, shape, parts):
    save(*shape)
    for play, part in zip((train, scored("validation"), scored("test")), parts, strict=True):
        read.clear()
        play()
        assert read == part


def test_a_policy_inside_wrappers_meets_the_test_part_too(read):
    save(5, 12)
    silent = haps_env.Precoder(lambda slot: 0 * slot.channel.T, "feedback")
    result = evaluate(silent, episodes=5, wrappers=[haps_env.wrappers.TeamReward], **SETTINGS)
    assert set(result.per_episode["recording"]) == {4}


def test_a_run_learns_on_its_part_validates_on_the_next_and_is_scored_on_the_last(read, cli):
    save(5, 12)
    read.clear()
    words = "--trace t.npz --feedback-delay-ms 1 --no-vae --steps 72 --out run".split()
    assert cli("train", *TINY, *words).status == 0
    assert {recording for recording, _ in read} == {0, 1, 2, 3}
    done = cli("evaluate", "run", "--episodes", 3, "--methods", "maddpg", "constant")
    assert "3 held-out episodes" in done.out
    maddpg, constant = by_method(Path("report/results.csv")).values()
    assert "trained on another part of this trace" in maddpg["note"]
    assert "tuned on another part of this trace" in constant["note"]
    assert "ends an episode after 8 of 100 slots" in maddpg["note"] and maddpg["reward_low"] == ""


def test_a_file_too_short_to_split_is_trained_on_and_scored_only_whole(read):
    save(1, 20)
    train()
    assert read == places([0], range(20))
    with pytest.raises(haps_env.HapsError, match=r"too short to hold out .* trace_split=False"):
        scored("test")()
    whole = score("feedback-mrt", episodes=2, trace_split=False, **SETTINGS)
    assert "the trace is played whole, so nothing of it is held out" in whole.notes
