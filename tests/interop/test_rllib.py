"""The RLlib adapter, over a stand-in for its base class, since Ray is never started."""

import importlib
import sys
from functools import partial
from types import SimpleNamespace

import pytest
import supersuit


class Base:
    def __init__(self, env):
        self.par_env = env

    def reset(self, **arguments):
        return self.par_env.reset(**arguments)

    def step(self, actions):
        return self.par_env.step(actions)


@pytest.fixture
def adapter(monkeypatch):
    stand_in = SimpleNamespace(ParallelPettingZooEnv=Base)
    monkeypatch.setitem(sys.modules, "ray.rllib.env.wrappers.pettingzoo_env", stand_in)
    adapter = importlib.import_module("haps_env.interop.rllib")
    del sys.modules[adapter.__name__]
    return adapter


def test_the_spaces_are_those_of_another_librarys_wrapper(adapter):
    stack = partial(supersuit.frame_stack_v1, stack_size=3)
    env = adapter.HapsMultiAgentEnv({"scenario": "small", "wrappers": [stack]})
    observations, _ = env.par_env.reset(seed=0)
    assert env.observation_space["user_0"].shape == observations["user_0"].shape == (3 * 36,)


def test_the_mask_is_a_part_of_the_observation(adapter):
    env = adapter.HapsMultiAgentEnv({"scenario": "suite-mini", "masks": True})
    for seen in (env.reset(seed=0)[0], env.step(dict.fromkeys(env.agents, 0))[0]):
        assert seen in env.observation_space
        for own in seen.values():
            assert own["action_mask"].sum() == 1 + 4 * own["observations"][0]
