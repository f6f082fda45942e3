"""A policy is scored on its own task, with its memory reset, and inside its wrappers."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

import haps_env
from haps_agents.baselines.methods import make_baseline, score
from haps_env import HapsError, Precoder
from haps_env.benchmark import evaluate, protocol
from haps_env.tasks.task import Task
from haps_env.wrappers import PaperReward, VaeObservation, Wrapper

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 4}


def along_observed(observations):
    return {agent: np.append(seen[:32], 0) for agent, seen in observations.items()}


class Counter:
    def __init__(self):
        self.slots = []

    def reset(self):
        self.slots.append(0)

    def act(self, observations):
        self.slots[-1] += 1
        return along_observed(observations)


@pytest.mark.parametrize("given", [lambda agent: agent.act, lambda agent: partial(agent.act)])
def test_the_object_behind_a_bound_method_is_reset_before_each_episode(given):
    agent = Counter()
    evaluate(given(agent), **SHORT)
    assert agent.slots == [4, 4, 4]


def test_a_policy_that_knows_its_task_is_scored_on_it_or_refused():
    agent = Counter()
    agent.task = Task(vae=False)
    raw = score("feedback-mrt", **SHORT)
    assert evaluate(agent.act, **SHORT)["reward"] == pytest.approx(raw["reward"], 1e-4)
    with pytest.raises(HapsError, match="with vae=False and not True"):
        evaluate(agent.act, vae=True, **SHORT)


class PowerReward(Wrapper):
    def reward(self, rewards, info):
        return info["power_w"]


class OnOff(Wrapper):
    """An agent observes only its SNR, and is either off or at the highest level."""

    def __init__(self, env):
        super().__init__(env, (Box(-8, 8, (1,)), Discrete(2)))

    def observation(self, observations, known):
        return observations[..., -3:-2]

    def action(self, actions):
        return 4 * actions


def matched(slot):
    beams = slot.channel.conj().T
    return beams / np.linalg.norm(beams, axis=0) * np.sqrt(8)


@pytest.mark.parametrize("link", ["shannon", "nr"])
@pytest.mark.parametrize(
    "policy", [along_observed, Precoder(matched), Precoder(matched, "perfect")]
)
def test_a_wrappers_reward_is_added_and_changes_no_other_metric(policy, link):
    plain = evaluate(policy, link=link, **SHORT)
    wrapped = evaluate(policy, link=link, wrappers=[PowerReward], **SHORT)
    assert wrapped["wrapped_reward"] == pytest.approx(8) and "wrapped_reward" not in plain.metrics
    for name, values in plain.per_episode.items():
        np.testing.assert_allclose(wrapped.per_episode[name], values, 1e-4, err_msg=name)


def test_a_policy_observes_and_acts_through_its_wrappers():
    def all_on(observations):
        assert observations["user_0"].shape == (1,)
        return dict.fromkeys(observations, 1)

    task = {**SHORT, "neighbors": 0, "actions": "levels"}
    wrapped = evaluate(all_on, wrappers=[OnOff, PowerReward], **task)
    plain = evaluate(lambda observations: dict.fromkeys(observations, 4), **task)
    assert wrapped["reward"] == pytest.approx(plain["reward"])
    assert wrapped["wrapped_reward"] == pytest.approx(10)


def test_a_baseline_meets_a_wrappers_reward_and_is_told_of_its_actions():
    config = haps_env.make_config("small", max_cycles=4)
    methods = {"mrt": make_baseline("feedback-mrt", config, None)}
    wrapped = protocol.play(config, methods, 0, range(3), [OnOff, PowerReward])["mrt"]
    assert wrapped["outside_wrappers"].all()
    np.testing.assert_allclose(wrapped["wrapped_reward"], 8, 1e-6)
    np.testing.assert_allclose(
        wrapped["reward"], score("feedback-mrt", **SHORT).per_episode["reward"], 1e-5
    )


def test_a_baseline_cannot_meet_a_reward_that_comes_with_other_actions():
    class Quieter(PowerReward):
        def action(self, actions):
            return actions / 2

    with pytest.raises(HapsError, match="split that wrapper in two"):
        evaluate(Precoder(matched), wrappers=[Quieter], **SHORT)


@pytest.mark.parametrize("policy", [Precoder(matched), along_observed])
def test_another_librarys_wrapper_is_refused(policy):
    doubled = partial(gymnasium.wrappers.vector.TransformReward, func=lambda reward: 2 * reward)
    with pytest.raises(HapsError, match="not TransformReward: write it with hooks"):
        evaluate(policy, wrappers=[doubled], **SHORT)


def test_the_papers_reward_scores_a_precoders_own_estimate():
    result = evaluate(Precoder(matched, "perfect"), wrappers=[PaperReward], **SHORT)
    assert result["wrapped_reward"] == pytest.approx(result["reward"], 1e-4)


def test_a_wrapper_that_adds_a_reward_in_its_constructor_pays_a_precoder():
    class Both(Wrapper):
        def __init__(self, env):
            super().__init__(PowerReward(env))

    assert evaluate(Precoder(matched), wrappers=[Both], **SHORT)["wrapped_reward"] == pytest.approx(
        8
    )


class CleanedAndPaid(VaeObservation, PowerReward):
    pass


def test_a_wrappers_estimator_is_for_the_policy_that_observes_through_it_alone():
    raw, cleaned = (score(name, **SHORT)["alignment"] for name in ("feedback-mrt", "vae-mrt"))
    task = {**SHORT, "wrappers": [CleanedAndPaid]}
    assert evaluate(Precoder(matched, "feedback"), **task)["alignment"] == pytest.approx(raw)
    assert evaluate(along_observed, **task)["alignment"] == pytest.approx(cleaned)
    with pytest.raises(HapsError, match="or a wrapper that brings one, not both"):
        evaluate(along_observed, estimator=lambda known: known[:3], **task)
