from functools import partial

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import haps_env
from haps_agents import compare, rank
from haps_env import HapsError
from haps_env.benchmark import evaluate
from haps_env.wrappers import PaperReward, PlatformAgents, TeamReward

SMALL = {"num_users": 5, "max_cycles": 10}
TASKS = [
    {"scenario": "suite-fleet", "state": "full"},
    {"scenario": "suite-fleet", "actions": "power", "num_platforms": 8},  # some have no user
    {"scenario": "small", "num_platforms": 2},
    {"scenario": "small"},
    {"scenario": "suite-fleet", "masks": True},
]


@pytest.mark.parametrize("task", TASKS)
def test_it_keeps_to_pettingzoo(task):
    def make():
        return PlatformAgents(haps_env.parallel_env(**SMALL, **task))

    parallel_api_test(make(), 20)
    parallel_seed_test(make, 8)


@pytest.mark.parametrize("task", TASKS)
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
                    hidden = [1, 0, 0, 0, 0] if key == "action_mask" else 0
                    assert np.all(infos[agent][key][k] == (value if is_own else hidden))
        assert (env.state() == users.state()).all() and env.state() in env.state_space
    assert all(truncated.values())
    with pytest.raises(HapsError, match="the episode has ended"):
        env.step({})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"platform_3": np.zeros(5, int)}, "'platform_3', which is not an agent"),
        ({"platform_1": np.zeros(2, int)}, r"platform_1 must have the shape \(5,\), not \(2,\)"),
        ({f"platform_{index}": np.full(5, 9) for index in range(3)}, "user_0"),
    ],
)
def test_a_bad_action_is_refused(change, message):
    env = PlatformAgents(haps_env.parallel_env("suite-fleet", **SMALL))
    env.reset(seed=0)
    with pytest.raises(HapsError, match=message):
        env.step({agent: np.zeros(5, int) for agent in env.agents} | change)


def test_it_stands_outside_all_but_the_teams_reward():
    env = PlatformAgents(haps_env.parallel_env("small"))
    for wrapper in (PaperReward, PlatformAgents):
        with pytest.raises(HapsError, match="apply it before PlatformAgents"):
            wrapper(env)


def test_a_team_of_platforms_shares_all_users_rewards_however_it_is_asked_for():
    def paid(env):
        env.reset(seed=0)
        actions = {agent: np.full(env.action_space(agent).shape, 2) for agent in env.agents}
        return np.array([list(env.step(actions)[1].values()) for _ in range(10)])

    make = partial(haps_env.parallel_env, "suite-fleet", **SMALL)
    expected = paid(make()).sum(1, keepdims=True).repeat(3, axis=1) / 3
    assert not np.allclose(paid(PlatformAgents(make())), expected)
    for env in (
        PlatformAgents(make(reward="team")),
        PlatformAgents(TeamReward(make())),
        TeamReward(PlatformAgents(make())),
    ):
        np.testing.assert_allclose(paid(env), expected)


def by_need(observations):
    """For the users' rows or the platforms', in a dict or in an array."""
    if isinstance(observations, dict):
        return {agent: by_need(rows) for agent, rows in observations.items()}
    return np.where(observations[..., 3] > 0.5, 3, 1)


@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_for_platforms_scores_as_the_same_rule_for_users(batched):
    task = {"episodes": 3, "batched": batched, "num_users": 8, "max_cycles": 20}
    expected = evaluate(by_need, "suite-fleet", **task)
    found = evaluate(by_need, "suite-fleet", wrappers=[PlatformAgents], **task)
    np.testing.assert_allclose(found.per_episode["reward"], expected.per_episode["reward"])
    methods = {"mine": by_need, "rule": "vae-mrt"}
    mine, _ = compare(methods, "suite-fleet", wrappers=[PlatformAgents], **task)
    assert [mine["reward"], mine["wrapped_reward"]] == pytest.approx([expected["reward"]] * 2)


@pytest.mark.slow
def test_and_is_ranked():
    keywords = {"episodes": 2, "steps": 0, "wrappers": [PlatformAgents], "batched": True}
    rows = rank({"mine": by_need}, "suite-fleet", **keywords)
    (mine,) = (row for row in rows if row["method"] == "mine")
    expected = evaluate(by_need, "suite-fleet", episodes=2, batched=True)["reward"]
    assert mine["rank"] and mine["reward"] == pytest.approx(expected, abs=1e-4)
    assert "PlatformAgents" in mine["sees"]
