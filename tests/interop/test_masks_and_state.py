"""Each adapter gives the masks in its library's convention, and the full state."""

import numpy as np
import pytest
import torch
from torchrl.envs import check_env_specs

import haps_env
from haps_env.interop.sb3 import make_vec_env
from haps_env.interop.skrl import wrap_env
from haps_env.interop.torchrl import BatchedEnv
from haps_env.wrappers import PlatformAgents

pytestmark = pytest.mark.filterwarnings("ignore")


def make():
    return haps_env.parallel_env("suite-mini", masks=True, state="full", max_cycles=10)


def allowed(observations):
    busy = np.asarray(observations)[..., :1] > 0
    return busy | (np.arange(5) == 0)


def test_torchrl_has_the_mask_beside_the_observation():
    env = BatchedEnv(make(), 2, seed=0)
    check_env_specs(env)
    data = env.rollout(12, break_when_any_done=False)
    assert np.array_equal(data["user", "action_mask"], allowed(data["user", "observation"]))
    assert data["state"].shape == (2, 12, 5 * 23 + 10 + 5)


def test_sb3_answers_as_maskable_ppo_asks():
    env = make_vec_env(make(), copies=2)
    env.seed(0)
    env.reset()
    assert env.has_attr("action_masks")
    for _ in range(12):
        seen = env.step(np.zeros(10, int))[0]
        assert np.array_equal(np.stack(env.env_method("action_masks")), allowed(seen))


def test_skrl_has_the_mask_in_the_infos():
    env = wrap_env(make(), num_envs=2)
    env.reset()
    for _ in range(12):
        seen, *_, infos = env.step(dict.fromkeys(env.agents, torch.zeros((2, 1), dtype=int)))
        for agent in env.agents:
            assert np.array_equal(infos[agent]["action_mask"], allowed(seen[agent]))
    assert env.state()["user_0"].shape == (2, *env.state_spaces["user_0"].shape) == (2, 130)


def platforms():
    return PlatformAgents(haps_env.parallel_env("suite-fleet", masks=True, num_users=6))


@pytest.mark.parametrize(("env", "group"), [(make, "user"), (platforms, "platform")])
def test_torchrls_random_actions_obey_the_mask(env, group):
    torch.manual_seed(0)
    adapter = BatchedEnv(env(), 2, seed=0)
    data = adapter.rollout(25, break_when_any_done=False)
    masks, actions = data[group, "action_mask"], data[group, "action"]
    assert np.array_equal(masks, allowed(data[group, "observation"]))
    assert masks.gather(-1, actions[..., None]).all() and len(actions.unique()) == 5
    check_env_specs(adapter)


def test_a_platforms_mask_in_sb3_tells_only_of_its_own_users():
    env = make_vec_env(platforms(), 2)
    env.seed(0)
    env.reset()
    for _ in range(12):
        seen = env.step(np.zeros((6, 6), int))[0]
        assert np.array_equal(np.stack(env.env_method("action_masks")), allowed(seen))
    assert not make_vec_env(haps_env.parallel_env("suite-mini")).has_attr("action_masks")


def test_sb3_gets_the_masks_of_a_wrapper_that_has_its_own():
    class AllOff(haps_env.wrappers.Wrapper):
        def action_masks(self):
            return np.broadcast_to(np.arange(5) == 0, (*self.batch_shape, 5))

    env = make_vec_env(AllOff(make()), 2)
    env.seed(0)
    env.reset()
    for _ in range(9):
        seen = env.step(np.zeros(10, int))[0]
    assert seen[:, 0].any() and not np.stack(env.env_method("action_masks"))[:, 1:].any()
