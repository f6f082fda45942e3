"""The keys that a wrapper's reward adds to the infos."""

import gymnasium
import numpy as np
import pytest
import torch
from helpers import FORMS, by_method, step
from torchrl.envs import check_env_specs

import haps_env
from haps_env import HapsError
from haps_env.benchmark import evaluate
from haps_env.interop.sb3 import make_vec_env
from haps_env.interop.skrl import wrap_env
from haps_env.interop.torchrl import BatchedEnv
from haps_env.wrappers import PlatformAgents, TeamReward, Wrapper


class Cost(Wrapper):
    def reward(self, rewards, info):
        info["cost"] = 2 * info["power_w"]
        info["total_w"] = info["power_w"].sum(1, keepdims=True)
        info["power_w"] *= 0  # the hook's own copy
        return rewards


class Priced(Wrapper):
    def reward(self, rewards, info):
        return -info["cost"]


def adding(make):
    class Adding(Wrapper):
        def reward(self, rewards, info):
            info.update(make(rewards))
            return rewards

    return Adding


def assert_costs(info):
    power_w = np.asarray(info["power_w"])
    assert power_w.any() and np.asarray(info["cost"]) == pytest.approx(2 * power_w)


@pytest.mark.parametrize("form", FORMS)
def test_a_cost_reaches_every_form(form):
    env = TeamReward(Cost(FORMS[form]()))
    env.reset(seed=0)
    assert_costs(step(env, np.ones((4, 33), np.float32))[1])


def test_it_reaches_the_turn_based_form_and_platform_agents():
    env = Cost(haps_env.env("small"))
    env.reset(seed=0)
    for _ in range(4):
        env.step(np.ones(33, np.float32))
    assert_costs(env.infos["user_2"])
    env = PlatformAgents(Cost(haps_env.parallel_env("suite-fleet")))
    env.reset(seed=0)
    for _ in range(10):
        infos = env.step({agent: np.full(24, 3) for agent in env.agents})[-1]
    assert_costs(infos["platform_1"])


def test_an_outer_wrapper_can_price_it_and_a_later_reset_shows_zero():
    env = Priced(Cost(gymnasium.make("haps/Small-v0")))
    env.reset(seed=0)
    info = env.step(np.ones((4, 33), np.float32))[-1]
    assert info["agent_reward"] == pytest.approx(-2 * info["power_w"])
    assert info["total_w"] == pytest.approx([info["power_w"].sum()] * 4)
    assert np.array_equal(env.reset()[1]["cost"], np.zeros(4))


@pytest.mark.parametrize("stored", [None, 2])
def test_it_reaches_every_adapter(stored):
    def make():
        return Cost(haps_env.parallel_env("suite-mini", frame_rate_hz=1000))

    env = make_vec_env(make(), 2, stored_episodes=stored)
    env.reset()
    infos = env.step(np.full(10, 3))[-1]
    assert_costs({key: [info[key] for info in infos] for key in infos[0]})
    env = wrap_env(make(), 2, stored_episodes=stored)
    env.reset()
    infos = env.step({agent: torch.full((2, 1), 3) for agent in env.possible_agents})[-1]
    assert_costs({key: [infos[it][key] for it in env.possible_agents] for key in infos["user_0"]})
    env = BatchedEnv(make(), 2, stored_episodes=stored)
    check_env_specs(env)
    assert_costs(env.rollout(3)["next", "user", "info"])


def test_it_is_a_metric_and_a_column(cli):
    result = evaluate(
        lambda seen: dict.fromkeys(seen, 3), "suite-mini", episodes=2, wrappers=[Cost]
    )
    assert result.interval("info_total_w") == pytest.approx(result.interval("power_w"))
    words = f"--scenario suite-mini --episodes 2 --methods edf maddpg --wrapper {__name__}:Cost"
    assert "| total_w" in cli("evaluate", *words.split()).out
    for row in by_method("report/results.csv").values():
        assert float(row["info_cost"]) == pytest.approx(2 * float(row["power_w"]) / 5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda rewards: {"cost": rewards[0]}, r"the shape \(4,\)"),
        (lambda rewards: {"cost": rewards * np.nan}, "not all finite"),
        (lambda rewards: {"episode": rewards}, "choose another key"),
        (lambda rewards: {"=cost": rewards}, "must be a word"),
        (lambda rewards: {f"cost_{hash(rewards.tobytes()) % 10**9}": rewards}, "only some slots"),
    ],
)
def test_a_key_that_no_library_could_take_is_refused(make, cause):
    env = adding(make)(gymnasium.make("haps/Small-v0"))
    env.reset(seed=0)
    with pytest.raises(HapsError, match=cause):
        for _ in range(2):
            env.step(np.ones((4, 33), np.float32))


def test_a_cost_that_mixes_the_environments_of_a_batch_is_refused():
    env = adding(lambda rewards: {"cost": 0 * rewards + rewards.mean()})(FORMS["parallel"]())
    with pytest.raises(HapsError, match="depends on the others"):
        BatchedEnv(env, 2)
