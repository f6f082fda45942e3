"""Every method meets a user's wrappers alike, in a batch or one episode at a time."""

from functools import partial

import numpy as np
import own_parts
import pytest
from own_parts import Doubled, Noisy, Normalised, as_mrt, on_dicts

import haps_env
from haps_agents import compare
from haps_env import HapsError, Precoder
from haps_env.benchmark import evaluate
from haps_env.benchmark.policy import UserPolicy
from haps_env.benchmark.wrapping import needs_single_episodes
from haps_env.estimation.vae.store import vae_for
from haps_env.tasks.task import SUITE_TASK, Task
from haps_env.wrappers import Wrapper

SHORT = {"scenario": "small", "episodes": 3, "max_cycles": 3}


class PerAgent(Wrapper):
    def reward(self, rewards, info):
        return 10 * rewards / rewards.size


class InItsClass(Wrapper):
    def start_episode(self):
        InItsClass.slots = 0

    def reward(self, rewards, info):
        InItsClass.slots += 1
        return 0 * rewards + InItsClass.slots


def test_methods_do_not_share_the_state_of_a_wrappers_class():
    rows = compare(["feedback-mrt", "feedback-rzf"], wrappers=[InItsClass], **SHORT)
    assert [row["wrapped_reward"] for row in rows] == [2, 2]  # the mean of 1, 2 and 3


class Sizes(Wrapper):
    """Pays the size of its batch, but only later than any trial looks."""

    def start_episode(self):
        self.slot = 0

    def reward(self, rewards, info):
        self.slot += 1
        return 0 * rewards + 40 * len(rewards) * (self.slot == 40)


@pytest.mark.parametrize("scenario", ["hotspot", "suite-peak", "suite-fading"])
@pytest.mark.parametrize("task", [Task(), Task(vae=True, neighbors=3), SUITE_TASK])
def test_rounding_does_not_keep_wrappers_out_of_a_batch(scenario, task):
    config = haps_env.make_config(scenario)
    method = UserPolicy(np.sin, config, vae_for(config), task)
    assert not needs_single_episodes(config, method, [Doubled, own_parts.Halved])


def test_wrappers_are_scored_in_a_batch_unless_they_say_that_they_pool_it():
    pooling = type("Pooling", (Sizes,), {"mixes_environments": True})
    for wrapper, size in ((Sizes, 3), (pooling, 1)):
        (row,) = compare(["feedback-mrt"], wrappers=[wrapper], **SHORT | {"max_cycles": 40})
        assert row["wrapped_reward"] == pytest.approx(size)


@pytest.mark.parametrize("wrapper", [Normalised, Noisy, PerAgent])
def test_the_same_beams_get_the_same_wrapped_reward_from_every_kind_of_method(wrapper):
    def along(observations):
        return observations[..., :33] * (np.arange(33) < 32)

    methods = {"vae-mrt": "vae-mrt", "precoder": Precoder(as_mrt), "policy": along}
    rows = compare(methods, wrappers=[wrapper], vae=True, batched=True, **SHORT)
    assert [row["wrapped_reward_difference"] for row in rows] == pytest.approx([0] * 3, abs=1e-5)
    assert abs(rows[0]["wrapped_reward"] - rows[0]["reward"]) > 0.1


class Unseeded(Wrapper):
    def observation(self, observations, known):
        return observations + np.random.default_rng().random()


class Counting(Wrapper):
    slots = 0

    def reward(self, rewards, info):
        Counting.slots += 1
        return rewards + Counting.slots


@pytest.mark.parametrize("wrapper", [Unseeded, Counting])
def test_a_wrapper_that_does_not_repeat_an_episode_is_refused(wrapper):
    runs = [partial(evaluate, on_dicts), partial(compare, {"it": on_dicts})]
    for run in runs + [partial(compare, ["feedback-mrt"])] * (wrapper is Counting):
        with pytest.raises(HapsError, match=f"{wrapper.__name__}.* acted differently"):
            run(wrappers=[wrapper], **SHORT)


def test_a_row_says_if_its_method_met_only_the_wrappers_reward():
    methods = {"baseline": "feedback-mrt", "policy": on_dicts}
    baseline, policy = compare(methods, wrappers=[own_parts.Halved], **SHORT)
    assert "did not observe or act through your wrappers" in baseline["note"]
    assert policy["note"] == compare(methods, wrappers=[Doubled], **SHORT)[0]["note"] == ""
