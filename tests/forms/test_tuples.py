"""The form for EPyMARL, driven as its `gymma` environment and its runners drive one."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete, Tuple
from gymnasium.wrappers import TimeLimit

import haps_env

TASK = {"num_users": 12, "neighbors": 2, "actions": "levels", "max_cycles": 14}


@pytest.mark.parametrize("time_limit", [14, 50])
def test_tuples_play_the_parallel_episode_and_mark_its_limit_with_no_warning(time_limit):
    twin, rng, rates = haps_env.parallel_env("xr", **TASK), np.random.default_rng(0), []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = TimeLimit(gymnasium.make("haps_env:haps/Xr-v0", tuples=True, **TASK), time_limit)
        assert env.unwrapped.n_agents == 12 and env.action_space == Tuple([Discrete(5)] * 12)
        assert env.unwrapped.seed(7) == env.unwrapped.seed() == 7
        first, first_info = env.reset()
        np.testing.assert_array_equal(first, list(twin.reset(seed=7)[0].values()))
        for slot in range(1, 15):
            actions = rng.integers(5, size=12).tolist()
            observations, rewards, terminated, truncated, info = env.step(actions)
            expected = twin.step(dict(zip(twin.agents, actions, strict=True)))
            assert type(observations) is tuple and env.observation_space.contains(observations)
            np.testing.assert_array_equal(observations, list(expected[0].values()))
            assert rewards == list(expected[1].values())
            assert terminated is False and truncated is info["episode_limit"] is (slot == 14)
            assert list(info) == list(first_info)
            assert {type(value) for value in info.values()} == {float, bool}
            rates.append(np.mean([own["rate_mbps"] for own in expected[4].values()]))
    assert info["rate_mbps"] == pytest.approx(rates[-1])
    assert info["episode_rate_mbps"] == pytest.approx(np.mean(rates))


def test_an_episode_below_the_deadline_is_warned_of():
    for env in (
        gymnasium.make("haps/Xr-v0", max_cycles=9, tuples=True),
        gymnasium.make_vec("haps/Xr-v0", 2, max_episode_steps=9),
    ):
        with pytest.warns(UserWarning, match="9 slots ends before the deadline"):
            env.reset(seed=0)
    with warnings.catch_warnings(action="error"):
        gymnasium.make("haps/Xr-v0", max_cycles=10).reset(seed=0)
