"""Data sets, read back with Minari and held against the environment itself."""

import subprocess
import sys
from pathlib import Path

import minari
import numpy as np
import pytest
from helpers import ROOT

import haps_env
from haps_agents.baselines.methods import make_baseline, suited_baselines
from haps_env.benchmark.protocol import play_seeds
from haps_env.estimation.vae.store import vae_for
from haps_env.randomness import split_of

MINI = "--scenario suite-mini --episodes 2 --dataset data".split()


def load(name):
    return minari.MinariDataset(Path("data", name, "data"))


def assert_replays(data, wrapper=lambda env: env):
    env = wrapper(data.recover_environment())
    assert (env.observation_space, env.action_space) == (data.observation_space, data.action_space)
    facts = data.storage.get_episode_metadata(data.episode_indices)
    for episode, own in zip(data, facts, strict=True):
        assert split_of(np.random.default_rng(own["seed"])) == "training"
        seen, info = env.reset(seed=own["seed"])
        for slot in range(len(episode) + 1):
            assert seen == pytest.approx(episode.observations[slot], abs=1e-3)
            assert env.state() == pytest.approx(episode.infos["state"][slot], abs=1e-3)
            for key, rows in info.items():
                assert rows == pytest.approx(episode.infos[key][slot], rel=1e-3, abs=1e-3)
            if slot < len(episode):
                seen, reward, _, truncated, info = env.step(episode.actions[slot])
                assert reward == pytest.approx(episode.rewards[slot], abs=1e-3)
                assert truncated == episode.truncations[slot]


@pytest.mark.parametrize(
    "flags",
    [
        "--scenario suite-mini --action-noise 0.3 --graph --seed 5",
        "--scenario suite-fleet --actions power",
        "--scenario suite-mixed",
    ],
)
def test_the_recorded_actions_replay_the_recorded_episodes(cli, flags):
    words = "--episodes 2 --dataset data --methods edf".split()
    assert cli("evaluate", *words, *flags.split()).status == 0
    assert_replays(load("edf-noisy-v0" if "noise" in flags else "edf-v0"))


def test_each_baseline_that_chooses_powers_earns_in_its_data_what_it_earns_when_scored(cli):
    config = haps_env.make_config("suite-mini")
    names = [name for name in suited_baselines(config) if name != "queue-rzf"]
    assert cli("evaluate", *MINI, "--actions", "power", "--methods", *names).status == 0
    methods = {name: make_baseline(name, config, vae_for(config)) for name in names}
    for name, scored in play_seeds(config, methods, [0, 1]).items():
        recorded = [episode.rewards.mean() for episode in load(f"{name}-v0")]
        assert recorded == pytest.approx(scored["reward"], abs=1e-3), name


def test_a_rule_that_finishes_frames_with_faint_beams_keeps_its_strength_on_levels(cli):
    words = "--scenario suite-busy --episodes 4 --dataset data --methods edf graph-rule".split()
    assert cli("evaluate", *words).status == 0
    rule, edf = (
        sum(it.rewards.sum() for it in load(f"{name}-v0")) for name in ("graph-rule", "edf")
    )
    assert rule > edf


def test_noise_replaces_that_share_of_the_actions_and_keeps_to_the_masks(cli):
    words = [*MINI, "--methods", "constant", "--episodes", 10]
    cli("evaluate", *words)
    cli("evaluate", *words, "--action-noise", 0.5)
    levels = {}
    for name in ("constant-v0", "constant-noisy-v0"):
        actions = np.concatenate([it.actions for it in load(name)])
        masks = np.concatenate([it.infos["action_mask"][:-1] for it in load(name)])
        assert np.take_along_axis(masks, actions[..., None], -1).all()
        levels[name] = actions[masks[..., 1] > 0]
    (usual,) = set(levels["constant-v0"])
    shares = np.bincount(levels["constant-noisy-v0"]) / len(levels["constant-noisy-v0"])
    assert shares == pytest.approx(0.1 + 0.5 * (np.arange(5) == usual), abs=0.04)


class Costly(haps_env.wrappers.Wrapper):
    def reward(self, rewards, info):
        info["cost"] = 2 * info["power_w"]
        return rewards - info["cost"]


class Dim(haps_env.wrappers.Wrapper):
    def observation(self, observations, known):
        return observations / 2


def test_a_wrappers_reward_and_cost_are_recorded(cli):
    assert (
        cli("evaluate", *MINI, "--methods", "maddpg", "--wrapper", f"{__name__}:Costly").status == 0
    )
    data = load("maddpg-v0")
    assert np.array_equal(data[0].infos["cost"], 2 * data[0].infos["power_w"])
    assert_replays(data, Costly)


def loud(observations):
    return dict.fromkeys(observations, 4)


def test_a_users_policy_is_recorded_and_the_usual_methods_are_those_that_choose_powers(cli):
    assert cli("evaluate", *MINI, "--policy", f"{__name__}:loud").status == 0
    assert set(load(f"{__name__}-loud-v0")[0].actions.flat) == {0, 4}
    names = {path.name for path in Path("data").iterdir()}
    assert {"maddpg-v0", "graph-rule-v0"} < names and "queue-rzf-v0" not in names


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--methods edf queue-rzf", "queue-rzf forms its own beams"),
        ("--methods edf --action-noise 1.5", "from 0 to 1"),
        ("--methods edf --action-noise nan", "from 0 to 1"),
        ("--methods edf --actions beams", "levels or power"),
        ("--methods edf --sweep num_users 3 4", "leave out sweep"),
        ("--methods edf --no-vae", "a baseline or a Precoder has its own"),
        (f"--methods edf --wrapper {__name__}:Dim", "only wrappers that change rewards"),
    ],
)
def test_what_cannot_be_recorded_is_refused(refused, flags, cause):
    assert cause in refused("evaluate", *MINI, *flags.split())
    assert not list(Path().glob("data/*-v0*"))


def test_a_data_set_is_never_overwritten(cli, refused):
    cli("evaluate", *MINI, "--methods", "edf")
    assert "edf-v0 exists" in refused("evaluate", *MINI, "--methods", "constant", "edf")
    assert load("edf-v0").total_episodes == 2 and not Path("data/constant-v0").exists()


@pytest.mark.slow
def test_the_same_command_makes_the_same_data_on_any_number_of_workers(cli):
    words = [*MINI, "--methods", "edf", "--episodes", 30, "--action-noise", 0.2]
    cli("evaluate", *words)
    Path("data/edf-noisy-v0").rename("data/first-v0")
    assert cli("evaluate", *words, "--workers", 2).status == 0
    for first, again in zip(load("first-v0"), load("edf-noisy-v0"), strict=True):
        assert np.array_equal(first.actions, again.actions)
        assert np.array_equal(first.infos["state"], again.infos["state"])


@pytest.mark.slow
def test_minari_alone_loads_it_and_the_recipe_clones_and_ranks_it(cli, monkeypatch):
    assert (
        cli("evaluate", *MINI, "--methods", "local-rule", "--graph", "--episodes", 40).status == 0
    )
    monkeypatch.setenv("MINARI_DATASETS_PATH", "data")
    load = "import minari, sys; d = minari.load_dataset('local-rule-v0'); d[0]; print(*sys.modules)"
    assert b"haps_" not in subprocess.check_output([sys.executable, "-c", load]).replace(
        b"__editable___haps_", b""
    )
    words = [ROOT / "examples/clone.py", "data/local-rule-v0", "--seeds", "2", "--episodes", "20"]
    lines = subprocess.check_output([sys.executable, *words], text=True).splitlines()
    reward = {" ".join(line.split()[1:-1]): float(line.split()[-1]) for line in lines}
    assert reward["my clone"] > reward["max-rate"]
