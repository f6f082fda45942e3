"""Stored episodes in the vector form, in wrappers, in the adapters and in training."""

import pickle

import gymnasium
import numpy as np
import pytest
import torch
from helpers import rayleigh, weights
from torchrl.envs.utils import check_env_specs

import haps_env
from haps_env import HapsError, wrappers
from haps_env.compute.arrays import leaves, mapped
from haps_env.envs.world import World
from haps_env.interop import sb3, skrl
from haps_env.interop._copies import Copies
from haps_env.interop._tensors import OnDevice, slots_of
from haps_env.interop.torchrl import BatchedEnv
from haps_env.randomness import episode_seed, split_of
from haps_env.stored.environment import StoredEnvironment, on_stored_episodes
from haps_env.stored.storing import stored_seeds
from haps_env.stored.tables import Needs
from haps_env.wrappers.factory import vector_env

TRAFFIC = {"traffic_mbps": 150, "slot_ms": 4, "frame_rate_hz": 200}
QUEUELESS = {"scenario": "small", "neighbors": 2, "actions": "levels", "max_cycles": 6}
TASK = QUEUELESS | TRAFFIC


def stored(count=3, episodes=4, **keywords):
    return vector_env(count, stored_episodes=episodes, **TASK | keywords)


def rollout(env, seed, slots=6):
    seen, shape = [env.reset(seed=seed)[0]], env.action_space.shape
    levels = [np.broadcast_to((slot + np.arange(4)) % 5, shape) for slot in range(slots)]
    return np.stack(seen + [env.step(actions)[0] for actions in levels])


class Knowing(wrappers.Wrapper):
    def observation(self, observations, known):
        observations[..., :2], observations[..., 2] = known.cosines, known.age_slots
        return observations


def test_a_seed_gives_the_same_run_and_each_reset_gives_fresh_frames():
    env = gymnasium.make_vec("haps/Small-v0", 3, stored_episodes=1, **TASK)
    first = rollout(env, 5, 14)
    np.testing.assert_array_equal(first, rollout(stored(episodes=1), 5, 14))
    np.testing.assert_array_equal(first[:, 1:2], rollout(stored(1, 1), 6, 14))
    assert all(seen in env.observation_space for seen in first)
    backlog, snr = (
        haps_env.observation_names(env.config, neighbors=2, actions="levels").index(it)
        for it in ("backlog", "snr")
    )
    np.testing.assert_array_equal(first[:7, ..., snr], first[7:14, ..., snr])
    assert len({first[slot, row, :, backlog].tobytes() for slot in (1, 8) for row in range(3)}) == 6


def test_a_copy_plays_on_alike_and_a_new_length_is_stored_anew():
    env = stored(autoreset_mode="SameStep", state="full")
    rollout(env, 0, 3)
    actions, copy = env.action_space.sample(), pickle.loads(pickle.dumps(env))
    for _ in range(5):
        np.testing.assert_array_equal(env.step(actions)[0], copy.step(actions)[0])
    assert env.state() in env.state_space
    env.max_cycles = 9
    env.reset()
    assert [env.step(actions)[3][0] for _ in range(9)] == [False] * 8 + [True]


def test_episodes_are_simulated_once_from_seeds_that_no_score_plays(monkeypatch):
    played, reset = [], World.reset
    monkeypatch.setattr(World, "reset", lambda it, seeds: played.extend(seeds) or reset(it, seeds))
    env = stored(episodes=30)
    rollout(env, 0)
    once = len(played)
    rollout(env, episode_seed("evaluation", 0, 0), 20)
    assert len(played) == once and len(set(played)) == 30
    assert {split_of(np.random.default_rng(seed)) for seed in played} == {"training"}
    assert episode_seed("training", 0, 0) not in played  # a run validates on it


@pytest.mark.parametrize("settings", [{"num_platforms": 2}, {"channel": rayleigh}])
def test_wrappers_see_what_they_see_live(settings):
    def wrapped(env):
        env = wrappers.TeamReward(Knowing(env))
        return wrappers.PlatformAgents(env) if env.config.has_fleet else env

    live = wrapped(vector_env(1, **QUEUELESS, **settings))
    env = wrapped(vector_env(1, stored_episodes=1, **QUEUELESS, **settings))
    np.testing.assert_allclose(rollout(env, 0), rollout(live, stored_seeds(1)[0]), 1e-3, 1e-4)


@pytest.mark.parametrize("settings", [{}, {"num_platforms": 2, "link": "nr", "precoder": "rzf"}])
def test_learners_and_baselines_read_what_they_read_live(settings):
    live = vector_env(2, **TASK, **settings, report_period_slots=4)._core
    env = on_stored_episodes(live, 2, [3, 4], Needs(estimates=True, as_live=True))
    live.start([3, 4]), env.start(0, np.arange(2))
    for actions in np.random.default_rng(0).integers(5, size=(6, 2, 4)):
        found, expected = env.step(actions), live.step(actions)
        np.testing.assert_allclose(found.rewards, expected.rewards, 1e-4, 1e-4)
        for name in ("gram", "closeness", "observations"):
            pair = (getattr(step.inside, name) for step in (found, expected))
            np.testing.assert_allclose(*pair, atol=1e-4)


def test_an_adapter_stores_what_a_users_estimator_gives():
    def doubtful(known):
        return haps_env.Estimate(known.report, 0.625, known.gain)

    env = wrappers.EstimatedObservation(haps_env.parallel_env("small", max_cycles=3), doubtful)
    env = wrappers.NeighborBeamspace(env, 2, "levels")
    assert (sb3.make_vec_env(env, 2, stored_episodes=2).reset()[:, 0] == 0.625).all()


class Halved(wrappers.Wrapper):
    def reward(self, rewards, info):
        return rewards / 2


class Flux(wrappers.Wrapper):
    def reward(self, rewards, info):
        return rewards - np.abs(self.sent_beams()).sum(1)


class Reporting(wrappers.Wrapper):
    def observation(self, observations, known):
        return observations * np.abs(known.report[..., :1])


def started(**keywords):
    env = stored(**keywords)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: rollout(Flux(stored()), 0), "sent_beams"),
        (lambda: rollout(Reporting(stored()), 0), "the reports"),
        (lambda: rollout(Reporting(stored(num_platforms=2)), 0), "the reports"),
        (lambda: rollout(wrappers.PaperReward(stored(traffic_mbps=None)), 0), "the beams"),
        (lambda: stored(render_mode="rgb_array"), "rendering"),
        (lambda: started().render(), "rendering"),
        (lambda: started().true_channel, "true channel"),
        (lambda: started().knowledge, "the reports"),
        (lambda: started().gram, "inner products"),
        (lambda: started().covariance(), "stored episodes do not keep"),
        (lambda: started(vae=True).covariance(), "stored episodes do not keep"),
        (lambda: stored().step(np.ones((3, 4), int)), "reset"),
        (lambda: stored(actions="beams"), "keeps no antennas"),
        (lambda: stored(episodes=10**7, max_cycles=10**6), "GiB .* lower stored_episodes"),
        (lambda: stored(episodes=2.5), "stored_episodes"),
        (lambda: haps_env.parallel_env(stored_episodes=2), "belongs to the vector form"),
        (lambda: haps_env.benchmark.evaluate(print, stored_episodes=2), "belongs to the vector"),
        (lambda: sb3.make_vec_env(haps_env.parallel_env(), stored_episodes=2), "no antennas"),
        (lambda: skrl.wrap_env(haps_env.parallel_env(**TASK), stored_episodes=2), "num_envs"),
    ],
)
def test_what_needs_live_episodes_is_refused_in_one_line(use, cause):
    with pytest.raises(HapsError, match=cause) as refusal:
        use()
    assert "\n" not in str(refusal.value)


def test_sb3_and_skrl_play_the_vector_forms_episodes():
    env, expected = haps_env.parallel_env(**TASK), stored().reset(seed=4)[0]
    rows = sb3.make_vec_env(env, 3, stored_episodes=4).reset(seed=4)
    np.testing.assert_array_equal(rows.reshape(expected.shape), expected)
    batch = skrl.wrap_env(env, 3, stored_episodes=4)
    batch._seed = 4
    np.testing.assert_array_equal(batch.reset()[0]["user_1"], expected[:, 1])


@pytest.mark.parametrize("own", [[], [Halved]])
def test_torchrl_plays_them_too_and_in_torch_unless_a_hook_needs_numpy(own):
    stack, aids = (
        [wrappers.FrameLossReward, *own, wrappers.TeamReward],
        {"masks": True, "state": "full"},
    )
    env = wrappers.apply_wrappers(haps_env.parallel_env(**TASK, **aids), stack)
    batch, vector = (
        BatchedEnv(env, 3, stored_episodes=4),
        wrappers.apply_wrappers(stored(**aids), stack),
    )
    assert isinstance(batch._slots, OnDevice) == (not own)
    check_env_specs(batch)
    batch.set_seed(4), vector.reset(seed=4)
    played = batch.rollout(20)
    assert played.shape == (3, 6)
    for slot in played.unbind(1):
        observations, *_, info = vector.step(slot["user", "action"].numpy())
        after = slot["next", "user"]
        found = (
            after["observation"],
            after["reward"][..., 0],
            after["action_mask"],
            slot["next", "state"],
        )
        expected = observations, info["agent_reward"], info["action_mask"], vector.state()
        for pair in zip(mapped(np.asarray, found), expected, strict=True):
            np.testing.assert_allclose(*pair, 1e-4, 1e-4)


def test_torchrls_slots_stay_on_the_device():
    # TorchRL's own specs cannot lie on the meta device, so this is all below them.
    env = haps_env.parallel_env(**TASK, masks=True, state="full")
    slots = slots_of(Copies(env, 3, stored_episodes=2), "meta")
    both = slots.reset(0), slots.step(torch.ones((3, 4), dtype=int, device="meta"))
    assert all(it.is_meta for step in both for it in leaves(step._replace(ended=None)))


LEARNERS = {
    "ppo": "--algorithm ppo --num-platforms 2 --varied-channels",
    "maddpg": "--actions power --neighbors 2 --precoder rzf --warmup-updates 2 --batch-size 8",
}
TRAINING = (
    "--scenario small --traffic-mbps 150 --slot-ms 4 --frame-rate-hz 200 --no-vae --num-envs 2 "
    "--episode-slots 6 --stored-episodes 3"
)


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_run_learns_on_stored_episodes_validates_live_and_resumes_bit_for_bit(
    learner, cli, tmp_path, monkeypatch
):
    words, resets, start = f"{TRAINING} {LEARNERS[learner]}".split(), [], StoredEnvironment.start
    words += ["--decay-steps", 60] * (learner == "ppo")
    monkeypatch.setattr(StoredEnvironment, "start", lambda *it: resets.append(it[1]) or start(*it))
    done = cli("train", *words, "--steps", 60, "--out", "whole")
    assert done.status == 0 and "Storing episodes: 3/3" in done.err
    assert set(resets) == {episode_seed("training", 0, 2 * number) for number in range(1, 6)}
    assert cli("train", *words, "--steps", 36, "--out", "parts").status == 0
    assert cli("train", "--resume", "--steps", 60, "--out", "parts").status == 0
    np.testing.assert_equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))
    assert cli("evaluate", "parts", "--episodes", 2, "--methods", learner).status == 0


def test_training_refuses_before_it_makes_a_folder(refused, tmp_path):
    assert "keeps no antennas" in refused("train", "--scenario", "small", "--stored-episodes", 2)
    too_many = "--scenario suite-busy --stored-episodes 9999999".split()
    assert "lower stored_episodes" in refused("train", *too_many)
    assert not (tmp_path / "runs").exists()
