"""Frames that a function gives, and the built-in mixed traffic."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import TINY_PPO, read_rows, weights

import haps_agents
import haps_env
from haps_env import HapsError
from haps_env.benchmark import evaluate
from haps_env.traffic import builtin_traffic, mixed_traffic

TASK = {"neighbors": 1, "actions": "levels", "vae": False}
FEW = {"num_users": 3, "array_rows": 4, "array_cols": 4, "max_cycles": 30}


class ByHand:
    def __init__(self, frames):
        self.frames = frames

    def __call__(self, config, rng, slots):
        sizes = np.zeros((slots, config.num_users))
        for place, size in self.frames.items():
            sizes[place] = size
        return sizes


def every_slot(config, rng, slots):
    return rng.exponential(config.offered_mbit, (slots, config.num_users))


def played(env, levels, seed=0):
    """Observations [slot, user, size], and infos [slot, user], from the reset's on."""
    steps = [env.reset(seed=seed)]
    steps += [env.step(np.array(row))[::4] for row in levels]
    infos = {key: np.array([info[key] for _, info in steps]) for key in steps[0][1]}
    return np.array([seen for seen, _ in steps]), infos


def test_frames_given_by_hand_are_delivered_or_lost_when_they_should_be():
    tiny, huge = 1e-5, 50.0
    frames = {(2, 0): tiny, (5, 0): 2 * tiny, (3, 1): tiny, (4, 1): 3 * tiny, (0, 2): huge}
    env = gymnasium.make("haps/Xr-v0", traffic=ByHand(frames | {(6, 2): tiny}), **FEW, **TASK)
    # User 0 is always served, user 1 only in slot 13, and user 2 only from slot 9.
    _, infos = played(env, [[3, 3 * (slot == 13), 3 * (slot >= 9)] for slot in range(30)])

    def events(key):  # by slot and user
        return {(s - 1, k): infos[key][s, k] for s, k in np.argwhere(infos[key]).tolist()}

    # A frame of slot n can be sent up to slot n + 9. The huge one holds up the one behind it.
    assert events("late_mbit") == {(9, 2): huge, (12, 1): tiny}
    delivered = {(2, 0): tiny, (5, 0): 2 * tiny, (13, 1): 3 * tiny, (10, 2): tiny}
    assert events("delivered_mbit") == delivered


def test_a_frame_in_every_slot_waits_its_whole_deadline_and_stays_in_the_space():
    sizes = 10.0 ** np.arange(-6, 25)
    frames = ByHand({(slot, 0): size for slot, size in enumerate(sizes)})
    env = gymnasium.make("haps/Xr-v0", traffic=frames, graph=True, num_platforms=2, **FEW, **TASK)
    seen, infos = played(env, np.zeros((30, 3), int))
    assert infos["late_mbit"][10:, 0] == pytest.approx(sizes[:21])
    assert infos["backlog_mbit"][:, 0] == pytest.approx(np.convolve(sizes, np.ones(10))[:31])
    assert all(rows in env.observation_space for rows in seen)


@pytest.mark.parametrize("scenario", ["SuiteMini", "SuiteFading", "SuiteFleet"])
def test_the_built_in_traffic_as_a_function_plays_the_same_episode(scenario):
    envs = [gymnasium.make(f"haps/{scenario}-v0", traffic=it) for it in (None, builtin_traffic)]
    levels = np.random.default_rng(0).integers(5, size=(100, envs[0].unwrapped.config.num_users))
    (seen, infos), (given_seen, given_infos) = (played(env, levels, 3) for env in envs)
    assert infos["late_mbit"].any() and infos["delivered_mbit"].any()
    assert np.array_equal(seen, given_seen)
    assert all(np.array_equal(infos[key], given_infos[key]) for key in infos)


def test_another_platform_hears_of_a_frame_only_after_the_backhauls_delay():
    def seen_with(frames):
        env = gymnasium.make("haps/SuiteFleet-v0", traffic=ByHand(frames), graph=True)
        return played(env, np.zeros((12, 24), int))[0]

    without, given = seen_with({}), seen_with({(3, 0): 1.0})
    names = haps_env.observation_names("suite-fleet", graph=True)
    is_far = without[0, :, names.index("other_platform_user_0")] > 0
    differs = (without != given).any(-1)
    assert differs[:, 0].argmax() == 3
    assert is_far.any() and set(differs[:, is_far].argmax(0)) == {3 + 4}


@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_stored_episodes_play_the_functions_frames(library):
    frames = ByHand({(2, 0): 0.5, (3, 0): 0.25})
    env = haps_env.functional_env("suite-mini", traffic=frames, stored_episodes=2, library=library)
    state, late = env.reset(0, 2)[0], []
    for _ in range(14):
        state, *_, infos = env.step(state, np.zeros((2, 5), int))
        late.append(float(infos["late_mbit"][1].sum()))
    assert late == [0] * 11 + [0.5, 0.25, 0]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda config, rng, slots: np.ones((3, slots)), r"\(3, 31\).*\[slot, user\].*\(31, 3\)"),
        (ByHand({(4, 1): np.nan}), "nan for user 1 in slot 4"),
        (ByHand({(0, 2): -1}), "-1 for user 2 in slot 0"),
        (ByHand({(0, 2): np.inf}), "inf for user 2"),
        (lambda config, rng, slots: np.ones((slots, 3), bool), "bool values"),
        (lambda config, rng, slots: None, "NoneType"),
        (lambda config, rng, slots: {}["video"], "raised KeyError"),
        (np.ones((31, 3)), "must be a function"),
        ("mine:video", "--traffic mine:video"),
    ],
)
def test_wrong_frames_are_refused_in_one_line(function, cause):
    with pytest.raises(HapsError, match=cause) as error:
        haps_env.parallel_env("xr", traffic=function, **FEW).reset(seed=0)
    assert "\n" not in str(error.value)


def test_a_function_needs_the_scale_and_must_repeat_itself():
    with pytest.raises(HapsError, match="traffic needs traffic_mbps"):
        haps_env.make_config("hotspot", traffic="mixed")
    assert haps_env.make_config("suite-mixed", traffic_mbps=None).traffic is None
    own = np.random.default_rng(0)
    with pytest.raises(HapsError, match=r"traffic function .* did not repeat"):
        haps_agents.compare(["edf"], "xr", 2, traffic=lambda c, _, n: every_slot(c, own, n), **FEW)


def test_mixed_traffic_offers_its_scale_in_every_part_of_an_episode():
    config = haps_env.make_config("suite-mixed", num_users=1000)
    sizes = np.hstack([mixed_traffic(config, np.random.default_rng(it), 500) for it in range(4)])
    rates = sizes.reshape(5, 100, -1).mean(1) / config.offered_mbit
    assert rates.mean(1) == pytest.approx(1, abs=0.04)
    assert (rates.sum(0) == 0).mean() == pytest.approx(0.1, abs=0.02)
    arrives, leaves = (rates[0] == 0) & (rates[-1] > 0), (rates[0] > 0) & (rates[-1] == 0)
    assert [arrives.mean(), leaves.mean()] == pytest.approx([0.08, 0.08], abs=0.02)
    stayers = rates.mean(0)[rates.all(0)]
    assert np.quantile(stayers, [0.1, 0.9]) == pytest.approx([0.45, 2.05], abs=0.08)


def test_an_absent_user_is_neither_slighted_nor_unsatisfied():
    frames = ByHand({(slot, user): 1e-6 for slot in range(500) for user in (0, 1)})
    settings = FEW | {"max_cycles": 500, "frame_rate_hz": 1000, "traffic": frames}
    result = evaluate(
        lambda seen: np.full(seen.shape[:2], 3), "xr", episodes=1, batched=True, **TASK, **settings
    )
    assert (result["fairness"], result["satisfied_share"]) == pytest.approx((1, 1))


def test_a_baseline_is_tuned_again_when_what_the_function_returns_has_changed():
    def level_db(frames):
        (row,) = haps_agents.compare(["constant"], "suite-mini", 1, traffic=frames, max_cycles=20)
        return row["note"]

    frames = ByHand({(0, 0): 1e-6})
    light = level_db(frames)
    frames.frames[0, 0] = 3.5
    assert "tuned to -10 dB" in light and "tuned to -10 dB" not in level_db(frames)


@pytest.mark.slow
def test_a_sweep_of_functions_gives_the_same_rows_on_workers(cli):
    sweep = f"--sweep traffic none mixed {__name__}:every_slot".split()
    words = ["--scenario", "suite-mini", "--methods", "edf", "--episodes", 2, *sweep]
    rewards = []
    for workers in (1, 2):
        assert cli("evaluate", *words, "--workers", workers).status == 0
        rewards.append([row["reward"] for row in read_rows("report/results.csv")])
    assert rewards[0] == rewards[1] and len(set(rewards[0])) == 3


def test_a_run_keeps_its_functions_name_and_resumes_only_with_it(cli, refused):
    flag = ["--traffic", f"{__name__}:every_slot"]
    cli("train", *TINY_PPO, *flag, "--steps", 48, "--decay-steps", 48, "--out", "whole")
    cli("train", *TINY_PPO, *flag, "--steps", 24, "--decay-steps", 48, "--out", "parts")
    resume = ["--resume", "--steps", 48, "--out", "parts"]
    assert " ".join(flag) in refused("train", *resume)
    assert " ".join(flag) in refused("evaluate", "parts")
    assert cli("train", *resume, *flag).status == 0
    assert weights("parts") == weights("whole")


def test_the_two_words_work_in_a_configuration_file(cli):
    Path("task.yaml").write_text("channel: varied\ntraffic: mixed\n")
    assert cli("train", *TINY_PPO, "--config", "task.yaml", "--steps", 12, "--out", "a").status == 0
    assert cli("train", "--resume", "--steps", 24, "--out", "a").status == 0
    functions = haps_agents.load_policy("a").config.functions
    assert functions == haps_env.make_config("suite-mixed").functions and len(functions) == 2
