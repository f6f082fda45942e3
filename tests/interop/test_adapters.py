"""The batched adapters, against separate PettingZoo environments."""

import runpy
import sys

import numpy as np
import pytest
import torch
from pettingzoo.utils import BaseParallelWrapper
from skrl.utils import set_seed
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize
from torchrl.envs import check_env_specs

import haps_env
from haps_env.interop.sb3 import make_vec_env
from haps_env.interop.skrl import record_final_observations, wrap_env
from haps_env.interop.torchrl import BatchedEnv
from haps_env.wrappers import FrameLossReward, NeighborBeamspace, PlatformAgents, TeamReward
from recipe import setup_for

pytestmark = pytest.mark.filterwarnings("ignore")

COPIES, USERS, SLOTS, SEED = 3, 4, 3, 11
QUEUES = {"traffic_mbps": 400.0, "frame_rate_hz": 500.0, "slot_ms": 1.0, "deadline_ms": 2.0}


def small(**options):
    return haps_env.parallel_env("small", **{"max_cycles": SLOTS, **options})


TASKS = {
    "full": small,
    "compact": lambda: TeamReward(small(vae=True, neighbors=2)),
    "levels": lambda: FrameLossReward(small(neighbors=2, actions="levels", **QUEUES)),
}


def rows(by_agent):
    return np.array(list(by_agent.values()))


def play_one(env, seed):
    env.action_space("user_0").seed(seed)
    for episode in range(2):
        seen, _ = env.reset(seed=None if episode else seed)
        while env.agents:
            actions = {agent: env.action_space("user_0").sample() for agent in env.agents}
            after, rewards, _, ended, infos = env.step(actions)
            sinr = {agent: info["sinr"] for agent, info in infos.items()}
            yield [rows(it) for it in (seen, actions, after, rewards, ended, sinr)]
            seen = after


def expected_slots(make):
    """For each slot of two episodes: seen, actions, seen after, rewards, ended and SINR."""
    copies = [play_one(make(), SEED + copy) for copy in range(COPIES)]
    return [list(map(np.stack, zip(*slot, strict=True))) for slot in zip(*copies, strict=True)]


def assert_same(found, expected):
    for mine, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(np.reshape(mine, theirs.shape), theirs, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("wrapper", [lambda env: env, BaseParallelWrapper], ids=["own", "foreign"])
def test_sb3_plays_the_episodes_of_separate_environments(task, wrapper):
    env = make_vec_env(wrapper(TASKS[task]()), COPIES)
    env.seed(SEED)
    now = env.reset()
    for seen, actions, *outcome in expected_slots(TASKS[task]):
        assert_same([now], [seen])
        now, rewards, dones, infos = env.step(np.concatenate(actions))
        after = [info["terminal_observation"] for info in infos] if dones.all() else now
        assert_same([after, rewards, dones, [info["sinr"] for info in infos]], outcome)
        if dones.all():
            assert_same([[info["terminal_state"] for info in infos[::USERS]]], outcome[:1])
        assert [info.get("TimeLimit.truncated", False) for info in infos] == list(dones)


@pytest.mark.parametrize("task", TASKS)
def test_torchrl_plays_the_episodes_of_separate_environments(task):
    env = BatchedEnv(TASKS[task](), COPIES, SEED)
    now = env.reset()
    for seen, actions, *outcome in expected_slots(TASKS[task]):
        assert_same([now["user", "observation"], now["state"]], [seen, seen])
        now["user", "action"] = torch.from_numpy(actions)
        played, now = env.step_and_maybe_reset(now)
        keys = "observation", "reward", "truncated", ("info", "sinr")
        assert_same([played["next", "user"][key] for key in keys], outcome)
        assert not played["next", "terminated"].any()
    check_env_specs(env)


@pytest.mark.parametrize("task", TASKS)
def test_skrl_plays_and_records_the_episodes_of_separate_environments(task):
    class Learner:
        def record_transition(self, next_observations, next_states, infos):
            self.after, self.state = rows(next_observations).swapaxes(0, 1), next_states["user_0"]

    set_seed(SEED)
    env, learner = wrap_env(TASKS[task](), COPIES), Learner()
    record_final_observations(learner)
    now, _ = env.reset()
    for seen, actions, *outcome in expected_slots(TASKS[task]):
        assert_same([rows(now).swapaxes(0, 1), env.state()["user_0"]], [seen, seen])
        chosen = torch.from_numpy(actions).reshape(COPIES, USERS, -1).unbind(1)
        now, rewards, _, ended, infos = env.step(dict(zip(env.agents, chosen, strict=True)))
        learner.record_transition(next_observations=now, next_states=env.state(), infos=infos)
        sinr = {agent: infos[agent]["sinr"] for agent in env.agents}
        rest = [rows(it).swapaxes(0, 1) for it in (rewards, ended, sinr)]
        assert_same([learner.state, learner.after, *rest], [outcome[0], *outcome])


FIRST_OBSERVATIONS = {
    "sb3": lambda env: make_vec_env(env, COPIES).reset(),
    "sb3-foreign": lambda env: make_vec_env(BaseParallelWrapper(env), COPIES).reset(),
    "torchrl": lambda env: BatchedEnv(env, COPIES).reset()["state"].numpy(),
}


@pytest.mark.parametrize("name", FIRST_OBSERVATIONS)
def test_the_first_copy_goes_on_from_a_seeded_environment_and_the_others_differ(name):
    env = small()
    env.reset(seed=5)
    first, again = (FIRST_OBSERVATIONS[name](env).reshape(COPIES, -1) for _ in range(2))
    assert np.array_equal(first, again) and len(np.unique(first[:, 0])) == COPIES
    assert_same([first[0]], [rows(env.reset()[0])])


def test_sb3s_own_wrappers_and_accessors_work_on_the_batch():
    inner = make_vec_env(NeighborBeamspace(small(render_mode="rgb_array"), 2), 2)
    env = VecNormalize(VecMonitor(inner))
    env.set_attr("max_cycles", 2)
    env.reset()
    total = 0
    for _ in range(2):
        infos = env.step(np.zeros((8, 5), np.float32))[-1]
        total += env.get_original_reward()
    assert [info["episode"]["r"] for info in infos] == pytest.approx(total)
    assert env.get_attr("max_cycles", [0, 5]) == [2, 2] and not env.has_attr("nothing")
    assert all(inner.env_is_wrapped(NeighborBeamspace))
    assert not any(inner.env_is_wrapped(TeamReward))
    assert len(env.get_images()) == 2 and env.render().ndim == 3


def test_what_a_batch_cannot_do_is_refused_by_name():
    with pytest.raises(haps_env.HapsError, match="copies"):
        make_vec_env(small(), 0)
    with pytest.raises(haps_env.HapsError, match=r"must have \(8, 33\)"):
        make_vec_env(small(), 2).step(np.zeros((4, 33)))
    with pytest.raises(haps_env.HapsError, match="all rows only"):
        make_vec_env(small(), 2).set_attr("max_cycles", 2, indices=0)
    with pytest.raises(haps_env.HapsError, match="num_users is fixed"):
        env = make_vec_env(small(), 2)
        env.set_options({"num_users": 3})
        env.reset()
    for make in (BatchedEnv, wrap_env):
        with pytest.raises(haps_env.HapsError, match="cannot batch BaseParallelWrapper"):
            make(BaseParallelWrapper(small()), 2)
    with pytest.raises(haps_env.HapsError, match="needs queues"):
        FrameLossReward(small())


def test_frame_losses_differ_from_the_reward_by_the_same_amount_whatever_the_actions():
    gaps, lost = [], []
    for level in (0, 1, 4):
        returns = []
        for wrapper in (lambda env: env, FrameLossReward):
            env = wrapper(small(neighbors=2, actions="levels", max_cycles=30, **QUEUES))
            env.reset(seed=0)
            total = 0
            # Silence at the end loses every unfinished frame that something was sent of.
            for slot in range(30):
                step = env.step(dict.fromkeys(env.agents, level * (slot < 27)))
                total += rows(step[1])
            returns.append(total)
        gaps.append(returns[0] - returns[1])
        lost.append(returns[1].sum())
    assert len(set(lost)) == 3 and gaps[0].min() > 0
    np.testing.assert_allclose(gaps[1:], [gaps[0]] * 2, rtol=1e-6)


def test_credit_is_the_teams_advantage_less_the_episodes_mean_without_queues():
    own = np.array([[[1.0, 3.0]], [[5.0, 11.0]]])  # [slot, copy, agent]
    assert setup_for("xr", {}).credit(own).tolist() == [[[2, 2]], [[8, 8]]]
    assert setup_for("hotspot", {}).credit(own).tolist() == [[[-3, -3]], [[3, 3]]]
    assert setup_for("xr", {}, team=False).credit(own).tolist() == own.tolist()


def test_sb3_needs_supersuit_only_for_a_wrapper_that_cannot_be_batched(monkeypatch):
    monkeypatch.setitem(sys.modules, "supersuit", None)
    runpy.run_module("haps_env.interop._sb3_supersuit")
    assert make_vec_env(small(), COPIES).num_envs == COPIES * USERS
    with pytest.raises(haps_env.HapsError, match="needs supersuit"):
        make_vec_env(BaseParallelWrapper(small()))


def test_torchrl_can_flatten_a_platforms_rows():
    env = PlatformAgents(small(num_platforms=2, neighbors=1, actions="power"))
    gates, results = torch.linspace(-1, 1, 2 * 2 * USERS).reshape(2, 2, USERS), []
    for flat, actions in ((True, gates), (False, gates[..., None])):
        adapter = BatchedEnv(env, 2, SEED, flat=flat)
        after = adapter.step(adapter.reset().set(("platform", "action"), actions))
        results.append(after["next", "platform", "observation"])
        check_env_specs(adapter)
    assert torch.equal(results[0], results[1].flatten(2)) and results[1].ndim == 4
