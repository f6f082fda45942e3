"""A user's wrappers in the batched adapters, against separate PettingZoo environments."""

import threading
import warnings

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, MultiDiscrete
from helpers import rayleigh
from pettingzoo.utils import BaseParallelWrapper
from skrl.utils import set_seed
from stable_baselines3.common.vec_env import VecNormalize
from test_adapters import COPIES, QUEUES, SEED, USERS, assert_same, expected_slots, rows, small
from torchrl.envs import check_env_specs

from haps_env import HapsError
from haps_env.interop.sb3 import make_vec_env
from haps_env.interop.skrl import wrap_env
from haps_env.interop.torchrl import BatchedEnv
from haps_env.wrappers import NeighborBeamspace, TeamReward, Wrapper

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(SuperSuit|deadline)", "ignore::DeprecationWarning"
)


class Fair(Wrapper):
    """Has arguments, a state made in the constructor, and one made in each episode."""

    def __init__(self, env, memory=0.5, *, floor=1.0):
        super().__init__(env)
        self.memory, self.table = memory, {"floor": floor}
        self.weights, self.episodes = np.ones(self.batch_shape), self.batch_shape[0] * [0]
        self.scale = lambda rewards: self.weights * rewards
        self.lock = None

    def start_episode(self):
        self.average = np.full(self.batch_shape, self.table["floor"])

    def reward(self, rewards, info):
        assert len(self.episodes) == len(rewards)
        self.average = self.memory * self.average + (1 - self.memory) * info["rate_mbps"]
        return self.scale(np.log1p(self.average))

    def set_memory(self, memory):
        self.memory = memory

    def doubled(self):
        return 2 * self.average


class Pairs(Wrapper):
    """Observes a matrix, takes two choices, and brings an inner wrapper of its own."""

    def __init__(self, env):
        spaces = Box(-np.inf, np.inf, (2, 2)), MultiDiscrete([2, 3])
        super().__init__(NeighborBeamspace(env, 0, "levels"), spaces)

    def observation(self, observations, known):
        return observations.reshape(*self.batch_shape, 2, 2)

    def action(self, actions):
        return actions[..., 0] * (actions[..., 1] + 2)


class Centred(Wrapper):
    def reward(self, rewards, info):
        return rewards - rewards.mean()


def changed_after_construction():
    env = Fair(small(neighbors=1), 0.9, floor=3.0)
    env.reset(seed=1)
    env.step(dict.fromkeys(env.agents, np.zeros(3)))
    env.memory, env.table["floor"], env.weights[0, 2] = 0.2, 7.0, 5
    return TeamReward(env)


TASKS = {
    "changed": changed_after_construction,
    "pairs": lambda: Fair(Pairs(small())),
    "all parts": lambda: Fair(
        small(channel=rayleigh, link="nr", neighbors=1, actions="levels", graph=True, **QUEUES)
    ),
}


@pytest.mark.parametrize("task", TASKS)
def test_each_adapter_batches_a_users_wrapper_as_it_is_now(task):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*SuperSuit")
        sb3 = make_vec_env(TASKS[task](), COPIES)
    set_seed(SEED)
    sb3.seed(SEED)
    torchrl, skrl = BatchedEnv(TASKS[task](), COPIES, SEED), wrap_env(TASKS[task](), COPIES)
    first, now, by_agent = sb3.reset(), torchrl.reset(), skrl.reset()[0]
    for seen, actions, _, rewards, *_ in expected_slots(TASKS[task]):
        assert first.shape == (COPIES * USERS, *sb3.observation_space.shape)
        assert_same([first, now["user", "observation"], rows(by_agent).swapaxes(0, 1)], [seen] * 3)
        first, from_sb3 = sb3.step(np.concatenate(actions))[:2]
        now["user", "action"] = torch.from_numpy(actions)
        played, now = torchrl.step_and_maybe_reset(now)
        chosen = torch.from_numpy(actions).reshape(COPIES, USERS, -1).unbind(1)
        by_agent, from_skrl = skrl.step(dict(zip(skrl.agents, chosen, strict=True)))[:2]
        found = from_sb3, played["next", "user", "reward"], rows(from_skrl).swapaxes(0, 1)
        assert_same(found, [rewards] * 3)
    check_env_specs(torchrl)


def test_the_given_environment_keeps_its_state_and_what_cannot_be_copied_is_shared():
    env = Fair(small())
    env.lock = threading.Lock()
    batch = BatchedEnv(env, 2).vector_env
    batch.table["floor"] = 9
    assert env.table == {"floor": 1.0} and batch.lock is env.lock


@pytest.mark.parametrize("outer", [TeamReward, BaseParallelWrapper], ids=["batch", "supersuit"])
def test_sb3s_accessors_reach_a_users_wrapper_through_others(outer):
    env = make_vec_env(outer(Fair(small(neighbors=0))), 2)
    env.seed(0)
    env.reset()
    env.set_attr("memory", 0.0)
    env.set_attr("weights", 0.0, indices=range(USERS))
    _, rewards, _, infos = env.step(np.zeros((2 * USERS, 1), np.float32))
    rates = np.array([info["rate_mbps"] for info in infos])
    assert not rewards[:USERS].any()
    assert rewards[USERS:].mean() == pytest.approx(np.log1p(rates[USERS:]).mean())
    assert env.get_attr("average") == pytest.approx(rates)
    assert env.env_method("doubled", indices=[6, 1]) == pytest.approx(2 * rates[[6, 1]])
    assert env.env_method("set_memory", 0.3) == [None] * 8 and env.get_attr("memory", -1) == [0.3]
    assert env.has_attr("doubled") and env.has_attr("max_cycles") and not env.has_attr("nothing")
    assert env.env_is_wrapped(Fair, [0, 7]) == [True] * 2 and not any(env.env_is_wrapped(Centred))
    assert env.get_attr("action_space", 0) == [env.action_space]
    assert [info["sinr"] for info in env.reset_infos] == [0] * 8
    with pytest.raises(HapsError, match="leave indices out"):
        env.env_method("set_memory", 0.4, indices=0)
    assert env.get_attr("memory", 0) == [0.3]
    with pytest.warns(UserWarning, match="only stored"):
        env.set_attr("memroy", 0.1)
    with pytest.raises(HapsError, match="all rows only"):
        env.set_attr("memory", 0.1, indices=0)
    with pytest.raises(HapsError, match="max_power_w is fixed"):
        env.set_attr("max_power_w", 1)


class FirstRow(Wrapper):
    def observation(self, observations, known):
        observations[..., 0] = known.rician[0] / 100 + known.cosines[0, :, 0]
        return observations


class CountsAgents(Wrapper):
    def reward(self, rewards, info):
        return rewards / len(self.possible_agents)


@pytest.mark.parametrize(
    ("wrapper", "reason"),
    [
        (Centred, "depends on the others"),
        (FirstRow, "depends on the others"),
        (CountsAgents, "possible_agents"),
    ],
)
def test_a_wrapper_written_for_one_environment_is_never_batched_in_silence(wrapper, reason):
    def make():
        return wrapper(small(neighbors=0))

    with pytest.raises(HapsError, match=f"cannot batch {wrapper.__name__}.*{reason}"):
        BatchedEnv(make(), 2)
    with pytest.warns(UserWarning, match=f"slow.*{reason}"):
        env = make_vec_env(make(), COPIES)
    env.seed(SEED)
    now = env.reset()
    for seen, actions, _, rewards, *_ in expected_slots(make):
        assert_same([now], [seen])
        now, found = env.step(np.concatenate(actions))[:2]
        assert_same([found], [rewards])


def test_noise_and_pooling_on_purpose_are_batched():
    class Pooled(Centred):
        mixes_environments = True

    class Noisy(Wrapper):
        def __init__(self, env, draw):
            super().__init__(env)
            self.draw = draw

        def reward(self, rewards, info):
            return rewards + self.draw(rewards.shape)

    shared = np.random.default_rng(0)
    for env in (
        Pooled(small()),
        Noisy(small(), np.random.default_rng(0).standard_normal),
        Noisy(small(), lambda shape: shared.standard_normal(shape)),
    ):
        assert BatchedEnv(env, 2).vector_env.num_envs == 2


def test_threads_reach_the_batch_or_are_refused():
    env = Fair(small(vae=True, neighbors=1))
    for make in (make_vec_env, BatchedEnv, wrap_env):
        adapter = make(env, 4, threads=2)
        assert adapter.vector_env.unwrapped.threads == 2
        adapter.close()
    with pytest.raises(HapsError, match="threads = 2 needs the copies in one batch"):
        make_vec_env(BaseParallelWrapper(env), 2, threads=2)
    with pytest.raises(HapsError, match="threads = 2"):
        wrap_env(env, threads=2)


def test_vec_normalize_scales_rewards_alike_on_the_batch_and_through_supersuit():
    variances = []
    for wrapper in (Wrapper, BaseParallelWrapper):
        env = VecNormalize(make_vec_env(wrapper(small(neighbors=0, actions="levels")), 2))
        env.seed(0)
        env.reset()
        for _ in range(12):
            dones = env.step(np.full(env.num_envs, 2))[2]
        assert dones.dtype == bool
        variances.append(env.ret_rms.var)
    assert variances[1] == pytest.approx(variances[0], rel=1e-4)
