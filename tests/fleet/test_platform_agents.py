import gymnasium
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import haps_env
from haps_env import HapsError
from haps_env.wrappers import PlatformAgents, TeamReward

SMALL = {"num_users": 5, "max_cycles": 10}
TASKS = [
    {"scenario": "suite-fleet", "state": "full"},
    {"scenario": "suite-fleet", "actions": "power", "num_platforms": 8},  # some have no user
    {"scenario": "small", "num_platforms": 2},
    {"scenario": "small"},
]


@pytest.mark.parametrize("task", TASKS)
def test_it_keeps_to_pettingzoo(task):
    def make():
        return PlatformAgents(haps_env.parallel_env(**SMALL, **task))

    parallel_api_test(make(), 20)
    parallel_seed_test(make, 8)


@pytest.mark.parametrize("task", [*TASKS, {"scenario": "suite-fleet", "masks": True}])
def test_a_platform_sees_and_chooses_for_its_own_users(task):
    env, users = (haps_env.parallel_env(**SMALL, **task) for _ in range(2))
    env = PlatformAgents(env)
    env.reset(seed=2)
    users.reset(seed=2)
    serving = users.unwrapped.serving_platform
    for number, agent in enumerate(env.agents):
        env.action_space(agent).seed(number)
    while env.agents:
        chosen = {agent: env.action_space(agent).sample() for agent in env.agents}
        seen, rewards, _, truncated, infos = env.step(chosen)
        own = {f"user_{k}": chosen[f"platform_{p}"][k] for k, p in enumerate(serving)}
        rows, users_rewards, _, _, users_infos = users.step(own)
        for platform, agent in enumerate(env.possible_agents):
            assert seen[agent] in env.observation_space(agent)
            paid = [users_rewards[f"user_{k}"] for k in np.flatnonzero(serving == platform)]
            assert rewards[agent] == pytest.approx(sum(paid))
            for k, user in enumerate(users.possible_agents):
                is_own = serving[k] == platform
                assert (seen[agent][k] == np.append(rows[user], 1) * is_own).all()
                for key, value in users_infos[user].items():
                    assert np.all(infos[agent][key][k] == value * is_own)
        assert (env.state() == users.state()).all() and env.state() in env.state_space
    assert all(truncated.values())
    with pytest.raises(HapsError, match="the episode has ended"):
        env.step({})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"platform_3": np.zeros(5, int)}, "one action for each of platform_0, platform_1"),
        ({"platform_1": np.zeros(2, int)}, r"platform_1 has the shape \(2,\), not \(5,\)"),
        ({f"platform_{index}": np.full(5, 9) for index in range(3)}, "user_0"),
    ],
)
def test_a_bad_action_is_refused(change, message):
    env = PlatformAgents(haps_env.parallel_env("suite-fleet", **SMALL))
    env.reset(seed=0)
    with pytest.raises(HapsError, match=message):
        env.step({agent: np.zeros(5, int) for agent in env.agents} | change)


def test_it_stands_outermost_and_on_the_parallel_form():
    env = PlatformAgents(haps_env.parallel_env("small"))
    for other in (gymnasium.make("haps/Small-v0"), haps_env.env("small"), env, None):
        with pytest.raises(HapsError, match=r"wraps haps_env\.parallel_env"):
            PlatformAgents(other)
    with pytest.raises(HapsError, match="apply it before PlatformAgents"):
        TeamReward(env)
