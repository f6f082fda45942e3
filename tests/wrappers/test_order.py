"""Hooks apply in order, other libraries' wrappers go outside, and a wrong order is named."""

from functools import partial

import gymnasium
import numpy as np
import pytest
import supersuit
from helpers import FORMS, step
from pettingzoo.utils import BaseParallelWrapper, OrderEnforcingWrapper

import haps_env
from haps_env import HapsError
from haps_env.wrappers import (
    FrameLossReward,
    NeighborBeamspace,
    PaperReward,
    PlatformAgents,
    TeamReward,
    TrackedObservation,
    VaeObservation,
    Wrapper,
)


class Affine(Wrapper):
    def __init__(self, env, times=1.0, plus=0.0):
        super().__init__(env)
        self.times, self.plus = times, plus

    def _changed(self, values, *others):
        return self.times * values + self.plus

    observation = action = reward = _changed


def test_observations_and_rewards_go_outward_and_actions_inward():
    make = partial(FORMS["single"], neighbors=0, actions="power")
    env, plain = Affine(Affine(make(), times=0.5), plus=-0.2), make()
    env.reset(seed=0), plain.reset(seed=0)
    found, expected = env.step(np.full((4, 1), -0.4)), plain.step(np.full((4, 1), -0.3))
    np.testing.assert_allclose(found[-1]["power_w"], expected[-1]["power_w"])
    for mine, theirs in zip(found[:2], expected[:2], strict=True):
        np.testing.assert_allclose(mine, 0.5 * theirs - 0.2, atol=1e-6)


@pytest.mark.parametrize("ours", [Affine, TeamReward, VaeObservation, PlatformAgents])
@pytest.mark.parametrize(
    ("make", "theirs"),
    [
        (FORMS["parallel"], BaseParallelWrapper),
        (FORMS["single"], gymnasium.wrappers.ClipAction),
        (FORMS["vector"], gymnasium.wrappers.vector.RecordEpisodeStatistics),
        (partial(haps_env.env, "small"), OrderEnforcingWrapper),
    ],
)
def test_another_librarys_wrapper_goes_outside(make, theirs, ours):
    with pytest.raises(HapsError, match=f"cannot take {theirs.__name__}: other libraries' wrap"):
        ours(theirs(make()))
    theirs(ours(make())).reset(seed=0)


def test_outside_they_leave_the_state_as_our_wrappers_give_it():
    env, plain = (NeighborBeamspace(FORMS["parallel"](), 2) for _ in range(2))
    env = supersuit.frame_stack_v1(env, 2)
    env.reset(seed=0)
    np.testing.assert_array_equal(
        env.state(), np.concatenate(list(plain.reset(seed=0)[0].values()))
    )


def test_joined_environments_are_refused():
    with pytest.raises(HapsError, match="before anything that joins environments"):
        TeamReward(gymnasium.make_vec("haps/Small-v0", 2, "sync"))


@pytest.mark.parametrize(
    "ours", [VaeObservation, TrackedObservation, NeighborBeamspace, PaperReward, FrameLossReward]
)
def test_a_wrapper_that_would_pass_an_inner_hook_by_names_the_order(ours):
    settings = {"traffic_mbps": 10} if ours is FrameLossReward else {}
    with pytest.raises(HapsError, match=f"{ours.__name__} needs .*: apply it before Affine"):
        ours(Affine(FORMS["parallel"](**settings)))


def test_nor_does_one_drop_what_a_keyword_asked_for():
    with pytest.raises(HapsError, match="leave out reward="):
        PaperReward(FORMS["parallel"](reward="team"))
    for wrapper in (NeighborBeamspace, VaeObservation):
        with pytest.raises(HapsError, match="neighbors=None"):
            wrapper(FORMS["parallel"](neighbors=1))


@pytest.mark.parametrize(
    ("wrapper", "name"), [(VaeObservation, "vae"), (TrackedObservation, "track")]
)
@pytest.mark.parametrize("task", [{}, {"link": "nr", "report_period_slots": 2}])
@pytest.mark.parametrize("form", FORMS)
def test_an_estimators_wrapper_is_its_keyword(form, task, wrapper, name):
    envs = wrapper(FORMS[form](**task)), FORMS[form](**task, **{name: True}), FORMS[form](**task)
    for env in envs:
        env.reset(seed=0)
    found, expected, raw = (step(env, np.ones((4, 33))) for env in envs)
    np.testing.assert_equal(found, expected)
    assert not np.allclose(found[0], raw[0])
