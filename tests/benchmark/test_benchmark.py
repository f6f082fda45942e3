import numpy as np
import pytest
from helpers import along_observed

import haps_env
from haps_agents.baselines import score
from haps_agents.baselines.methods import make_baseline
from haps_env.benchmark import PolicyError, evaluate, protocol
from haps_env.randomness import MAX_SEED, episode_seed

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 5}


class Counting:
    """Its actions depend on its memory and on every observed entry."""

    def __init__(self, size):
        self.size, self.resets = size, 0

    def reset(self):
        self.slot, self.resets = 0, self.resets + 1

    def __call__(self, observations):
        self.slot += 1
        wave = np.arange(self.size) + self.slot
        return {agent: 0.3 * np.sin(wave + seen.sum()) for agent, seen in observations.items()}


@pytest.mark.parametrize("task", [{"vae": False}, {"vae": True}, {"vae": True, "neighbors": 2}])
def test_scores_equal_stepping_the_public_environment(task):
    env = haps_env.parallel_env("small", max_cycles=5, **task)
    policy, expected = Counting(env.action_space("user_0").shape[0]), []
    result = evaluate(policy, seed=7, **SHORT, **task)
    assert policy.resets == 3
    for seed in protocol.episode_seeds(7, range(3)):
        policy.reset()
        seen, rewards = env.reset(seed=seed)[0], []
        while env.agents:
            seen, reward, *_ = env.step(policy(seen))
            rewards += reward.values()
        expected.append(np.mean(rewards))
    np.testing.assert_allclose(result.per_episode["reward"], expected, rtol=1e-5)


def test_a_policy_along_the_observation_ties_with_vae_mrt_and_scores_zero():
    mine, floor = evaluate(along_observed, vae=True, **SHORT), score("vae-mrt", **SHORT)
    ceiling = score("perfect-wmmse", **SHORT)
    np.testing.assert_allclose(mine.difference(floor), 0, atol=1e-5)
    np.testing.assert_allclose(mine.normalised_score(floor, ceiling), 0, atol=1e-4)
    np.testing.assert_allclose(ceiling.normalised_score(floor, ceiling), 1)
    with pytest.raises(ValueError, match="paired"):
        mine.difference(score("vae-mrt", seed=1, **SHORT))


def test_training_seeds_end_below_the_evaluation_seeds():
    assert episode_seed("training", MAX_SEED, 2**40 - 1) < episode_seed("evaluation", 0, 0)


@pytest.mark.parametrize("fault", ["raises", "nan", "missing"])
def test_a_faulty_policy_is_named_by_episode_slot_and_agent(fault):
    calls = iter(range(100))

    def policy(observations):
        late, actions = next(calls) == 7, along_observed(observations)
        for agent, seen in observations.items():
            if late and agent == "user_2":
                if fault == "raises":
                    raise KeyError(seen.shape)
                actions.pop(agent) if fault == "missing" else actions[agent].fill(np.nan)
        return actions

    with pytest.raises(PolicyError, match=r"episode 1, slot 2: .*user_2"):
        evaluate(policy, **SHORT)


def test_a_slow_first_decision_is_left_out_of_the_time(monkeypatch):
    config, clock = haps_env.make_config("small"), [0.0]
    method = make_baseline("feedback-mrt", config, None)

    def act(seen, act=method.act):
        clock[0] += 2 if clock[0] else 60
        return act(seen)

    monkeypatch.setattr(method, "act", act)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    assert protocol.time_slot(config, method, 0).decision_ms == 2000
