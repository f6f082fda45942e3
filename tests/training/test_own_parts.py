"""Training with a user's channel and wrappers, and what a run records of them."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from helpers import TINY, weights

import haps_agents
import haps_env
from haps_agents import load_policy
from haps_agents.maddpg.settings import Training
from haps_agents.maddpg.trainer import Trainer
from haps_agents.training.run_folder import SETTINGS
from haps_agents.training.trained import Trained
from haps_env.benchmark import evaluate, protocol
from haps_env.wrappers import FrameLossReward, TeamReward, Wrapper, agent_spaces

SMALL = haps_env.make_config("small")
XR = haps_env.make_config("xr", num_users=4, array_rows=4, array_cols=4, antenna_gain_db=20)
BEST_W = 3.0  # an untrained beam has 8 W on these settings
POWER = {"neighbors": 1, "actions": "power"}


def rainy(config, rng, slots):
    fade = 10 ** (-rng.exponential(3, config.num_users) / 20)
    return haps_env.channels.builtin_channel(config, rng, slots) * fade[:, None]


class BestPower(Wrapper):
    """In units that are far from those of the environment's own reward."""

    def reward(self, rewards, info):
        lit = info["power_w"] > 0
        return -1000 * lit * np.log((info["power_w"] + ~lit) / BEST_W) ** 2


class Milliwatts(Wrapper):
    """The action is the beam's power, and the observation the SNR alone."""

    def __init__(self, env):
        super().__init__(env, (Box(-1e4, 1e4, (1,)), Box(500, 9500, (1,))))

    def observation(self, observations, known):
        return 1000 * observations[..., 1:2]

    def action(self, actions):
        share = actions / 1000 / self.config.max_power_w
        return np.log(self.config.num_users * share / (1 - share)) / 6


class AskedPower(Wrapper):
    """Appends the power that the reward asks for: 2 W of even users, and 6 W of odd ones."""

    asked_w = np.array([2.0, 6.0, 2.0, 6.0])

    def __init__(self, env):
        own = agent_spaces(env)[0]
        low, high = (
            np.append(bound, np.float32(end)) for bound, end in ((own.low, 0), (own.high, 9))
        )
        super().__init__(env, (Box(low, high), None))

    def observation(self, observations, known):
        asked = np.broadcast_to(self.asked_w[:, None], (*observations.shape[:2], 1))
        return np.concatenate([observations, asked], axis=-1)

    def reward(self, rewards, info):
        return -(np.log(info["power_w"] / self.asked_w) ** 2)


class HalfGate(Wrapper):
    def action(self, actions):
        actions[..., -1] /= 2
        return actions


class OnOff(Wrapper):
    def __init__(self, env):
        super().__init__(env, (None, Discrete(2)))

    def action(self, actions):
        return actions[..., None] - 1.0


class Centred(Wrapper):
    def reward(self, rewards, info):
        return rewards - rewards.mean()


def flags_of(*wrappers):
    return [
        word for wrapper in wrappers for word in ("--wrapper", f"{__name__}:{wrapper.__name__}")
    ]


def learned_powers_w(config, **settings):
    """Each user's mean power while its beam is lit, after a short training."""
    quick = {"batch_size": 32, "actor_batch_size": 16, "num_envs": 16, "warmup_updates": 120}
    quick |= {"updates_per_step": 0.15, "exploration_noise": 0.1, "actor_learning_rate": 2e-3}
    trainer = Trainer(config, Training.for_config(config, **quick | settings, vae=False), None)
    while trainer.learner.updates < 300:
        trainer.train_round()
    power_w = trainer._roll_out(0, lambda view, _: trainer.design.actor(view)).infos["power_w"]
    return power_w.sum((0, 1)) / (power_w > 0).sum((0, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "settings"),
    [
        (SMALL, {"wrappers": [BestPower]}),
        (SMALL, {"wrappers": [Milliwatts, BestPower], **POWER}),
        (XR, {"wrappers": [BestPower], "episode_slots": 20, "discount": 0.5}),
    ],
    ids=["beams", "other spaces", "traffic"],
)
def test_the_power_that_a_wrappers_reward_asks_for_is_learned(config, settings):
    np.testing.assert_allclose(learned_powers_w(config, **settings), BEST_W, rtol=0.2)


def test_the_actor_acts_on_what_a_wrapper_appends():
    found_w = learned_powers_w(SMALL, wrappers=[AskedPower], neighbors=1)
    np.testing.assert_allclose(found_w, AskedPower.asked_w, rtol=0.25)


class Unchanged(Wrapper):
    def reward(self, rewards, info):
        return rewards


@pytest.mark.parametrize(
    ("wrapper", "slopes"),
    [
        (Unchanged, [1, -0.5, 0, 0]),
        (FrameLossReward, [0, -0.5, 0, 0]),
        (TeamReward, [0, 0, 1, -0.5]),
    ],
)
def test_the_queue_critics_closed_form_is_that_of_the_wrappers_reward(wrapper, slopes):
    config = XR.replace(traffic_mbps=10)  # few frames are lost, whose wasted bits are no term
    training = Training.for_config(config, wrappers=[wrapper], num_envs=8, updates_per_step=1e-4)
    trainer = Trainer(config, training.replace(vae=False), None)
    trainer.train_round()
    critic = trainer.learner.target_critic
    np.testing.assert_allclose(critic.slopes / critic.reward_gain, slopes, atol=0.03)


PARTS = ["--channel", f"{__name__}:rainy", *flags_of(AskedPower, TeamReward, HalfGate)]


def test_a_run_records_its_parts_and_resumes_only_with_their_flags(cli, refused):
    cli("train", *TINY, *PARTS, "--steps", 48, "--out", "whole")
    assert cli("train", *TINY, *PARTS, "--steps", 24, "--out", "parts").status == 0
    stored = json.loads(Path("parts", SETTINGS).read_text())
    assert stored["channel"] == f"{__name__}:rainy" and len(stored["wrappers"]) == 3
    resume = ["--resume", "--out", "parts", "--steps", 48]
    for given in ([], PARTS[:2], PARTS[2:], [*PARTS[:2], *flags_of(HalfGate, AskedPower)]):
        line = refused("train", *resume, *given)
        assert f"give {' '.join(PARTS[:4])} --wrapper haps_env.wrappers:TeamReward" in line
    assert cli("train", *resume, *PARTS).status == 0
    assert weights("parts") == weights("whole")

    trained = Trained.load(Path("parts"))
    trained.check_wrappers([AskedPower, HalfGate])
    with pytest.raises(haps_env.HapsError, match=" ".join(flags_of(AskedPower, HalfGate))):
        trained.check_wrappers([HalfGate, TeamReward])

    # On the built-in channel, and without the wrapper that changes only the reward.
    policy, env = load_policy("parts"), HalfGate(AskedPower(haps_env.parallel_env("small", True)))
    observations = env.reset(seed=protocol.episode_seeds(0, [0])[0])[0]
    by_hand = np.mean(list(env.step(policy(observations))[1].values()))
    settings = {"scenario": "small", "episodes": 1, "max_cycles": 1}
    result = evaluate(policy, wrappers=[AskedPower, HalfGate], **settings)
    assert result["wrapped_reward"] == pytest.approx(by_hand, rel=1e-4)
    with pytest.raises(haps_env.HapsError, match="--wrapper"):
        evaluate(policy, **settings)


def test_a_policy_is_not_scored_through_a_wrapper_that_changes_its_task():
    policy, settings = load_policy("small"), {"scenario": "small", "episodes": 1, "max_cycles": 1}
    result = evaluate(policy, wrappers=[BestPower], **settings)
    assert result["wrapped_reward"] < 0 < result["reward"]
    settings["wrappers"] = [BestPower, HalfGate]
    found, (row,) = evaluate(policy, **settings), haps_agents.compare({"it": policy}, **settings)
    assert [found["reward"], row["reward"]] == pytest.approx([result["reward"]] * 2)
    assert "did not observe or act through" in row["note"] and row["note"] in found.notes


def test_a_run_without_parts_is_not_resumed_with_one(refused, tiny_run):
    assert "trained without" in refused("train", "--resume", "--out", tiny_run, *PARTS[2:])


def test_no_stored_name_is_imported(cli, refused, tmp_path):
    source = "from haps_env.wrappers import Wrapper\nclass Mine(Wrapper): pass\n"
    (tmp_path / "stored_module.py").write_text(source)
    mine = ["--wrapper", "stored_module:Mine"]
    assert cli("train", *TINY, *mine, "--steps", 12, "--out", "run").status == 0
    del sys.modules["stored_module"]
    assert " ".join(mine) in refused("train", "--resume", "--out", "run")
    assert " ".join(mine) in refused("train", "--config", f"run/{SETTINGS}", "--out", "other")
    assert load_policy("run").trained.needed_wrappers == ()
    assert "stored_module" not in sys.modules


def test_a_wrapper_that_cannot_work_is_refused_before_a_folder_is_made(refused):
    task = ["--neighbors", 1, "--actions", "power"]
    assert "Discrete(2)" in refused("train", *TINY, *task, *flags_of(OnOff), "--out", "run")
    assert "depends on the others" in refused("train", *TINY, *flags_of(Centred), "--out", "run")
    assert not Path("run").exists()
