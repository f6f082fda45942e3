"""A policy on arrays [environment, user, size] scores as it does on dicts."""

import numpy as np
import pytest
import torch

from haps_agents import load_policy
from haps_env import HapsError, Precoder
from haps_env.benchmark import PolicyError, evaluate
from recipe import SharedPolicy, mlp

TINY_XR = {"scenario": "xr", "num_users": 4, "max_cycles": 12, "episodes": 28}


class Recurrent:
    """It takes either form, and its actions depend on all that it has seen in the episode."""

    def __init__(self, size):
        self.size, self.batches = size, []

    def reset(self):
        self.state = 0
        self.batches.append(None)

    def __call__(self, observations):
        if isinstance(observations, dict):
            actions = self(np.stack(list(observations.values()))[None])[0]
            return dict(zip(observations, actions, strict=True))
        self.batches[-1] = len(observations)
        self.state = 0.5 * self.state + observations.mean(-1, keepdims=True)
        return 0.3 * np.sin(self.state + np.arange(self.size))


@pytest.mark.parametrize(
    ("size", "task"),
    [
        (33, {"scenario": "small", "vae": False, "max_cycles": 4}),
        (5, {"scenario": "small", "track": True, "neighbors": 2, "max_cycles": 4, "link": "nr"}),
        (1, TINY_XR | {"vae": True, "neighbors": 2, "actions": "power"}),
    ],
)
def test_a_deterministic_policy_gets_the_same_result_batched_and_unbatched(size, task):
    together, alone = Recurrent(size), Recurrent(size)
    batched = evaluate(together, batched=True, **task | {"episodes": 28})
    unbatched = evaluate(alone, **task | {"episodes": 28})
    assert together.batches == [25, 2, 1] and alone.batches == [1] * 28
    assert batched.per_episode.keys() == unbatched.per_episode.keys()
    for name, values in unbatched.per_episode.items():
        np.testing.assert_allclose(batched.per_episode[name], values, 1e-3, 1e-4, err_msg=name)


def test_the_projects_own_policies_take_both_forms():
    torch.manual_seed(0)
    recipe, shipped = SharedPolicy(mlp(23, 5), discrete=True), load_policy("xr")
    levels = {"vae": True, "neighbors": 3, "actions": "levels"}
    for policy, task in ((recipe, levels), (lambda it: shipped(it), shipped.task._asdict())):
        settings = TINY_XR | task | {"episodes": 4}
        rewards = [evaluate(policy, batched=it, **settings)["reward"] for it in (True, False)]
        assert rewards[0] == pytest.approx(rewards[1], abs=1e-4)


def nan_for_one(observations):
    actions = np.zeros((*observations.shape[:2], 33))
    actions[1, 2] = np.nan
    return actions


@pytest.mark.parametrize(
    ("policy", "batched", "expected"),
    [
        (nan_for_one, True, "episodes 0 to 2, slot 0: .*user_2 in environment 1"),
        (lambda seen: np.zeros((4, 33)), True, r"must have the shape \(3, 4, 33\)"),
        (lambda seen: seen.items(), True, r"on observations \[environment, user, size\]"),
        (nan_for_one, False, "give batched=True"),
        (lambda seen: seen[..., :33], False, "all agents at once; .* give batched=True"),
    ],
)
def test_a_fault_is_placed_and_the_wrong_form_is_explained(policy, batched, expected):
    with pytest.raises(PolicyError, match=expected):
        evaluate(policy, "small", False, 4, batched=batched)


def test_a_precoder_cannot_be_batched():
    with pytest.raises(HapsError, match="batched does not apply"):
        evaluate(Precoder(np.conj), "small", batched=True)


@pytest.mark.parametrize("task", [{}, {"neighbors": 2}, {"neighbors": 2, "actions": "power"}])
def test_a_policy_that_overwrites_its_observations_changes_nothing(task):
    size = {0: 33, 1: 5, 2: 1}[len(task)]

    def careless(observations):
        actions = careful(observations)
        observations[...] = np.nan
        return actions

    def careful(observations):
        return 0.3 * np.sin(observations.sum(-1, keepdims=True) + np.arange(size))

    settings = {"max_cycles": 4, "report_period_slots": 2, "batched": True, **task}
    first, second = (evaluate(it, "small", True, 3, **settings) for it in (careful, careless))
    assert first["reward"] == second["reward"]
