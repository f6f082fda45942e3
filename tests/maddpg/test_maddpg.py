import numpy as np
import pytest
import torch
from helpers import TINY, weights
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import haps_env
from haps_agents.baselines import score
from haps_agents.baselines.schedulers import MaxRate
from haps_agents.maddpg.designs.base import as_tensors
from haps_agents.maddpg.designs.neighbors import _solve_regularised
from haps_agents.maddpg.designs.pooled_critic import NUM_LINK_FEATURES, PooledCritic
from haps_agents.maddpg.policy import MaddpgPolicy
from haps_agents.maddpg.replay import Draw
from haps_agents.maddpg.settings import Training
from haps_agents.maddpg.trainer import Trainer
from haps_agents.training.run_folder import Checkpoint, RunSpec
from haps_agents.training.trained import Trained
from haps_env.benchmark import evaluate, protocol
from haps_env.benchmark.intervals import bootstrap
from haps_env.estimation.vae.store import vae_for
from haps_env.randomness import episode_seed
from haps_env.scenarios import SCENARIOS

SMALL = haps_env.make_config("small")
KINDS = [{}, {"neighbors": 0}, {"neighbors": 2}, {"neighbors": 5}, {"networks": "dense"}]


def trainer(rounds, **settings):
    quick = {"num_envs": 8, "episode_slots": 3, "batch_size": 32, "warmup_updates": 0}
    made = Trainer(SMALL, Training(**{**quick, **settings}), None)
    for _ in range(rounds):
        made.train_round()
    return made


def policy_of(made):
    checkpoint = Checkpoint(RunSpec("small", SMALL, made.settings), made.tensors(), 0, 0, 0, [])
    return MaddpgPolicy(checkpoint, SMALL, vae_for(SMALL))


@pytest.mark.parametrize(
    ("settings", "gain"),
    [
        ({}, 0.05),
        ({"neighbors": 3}, 0.03),
        ({"networks": "dense"}, 1.0),
        ({"discount": 0.99}, 0.05),
    ],
)
@pytest.mark.slow
def test_the_reward_rises_clearly(settings, gain):
    made = trainer(0, num_envs=32, batch_size=64, warmup_updates=150, **settings)
    before = made.validate()["validation/reward"]
    while made.steps < 4000:
        made.train_round()
    assert made.validate()["validation/reward"] > before + gain


@pytest.mark.parametrize("settings", KINDS)
def test_an_action_depends_on_its_own_observation_alone_and_lies_in_the_space(settings):
    made = trainer(3, **settings)
    env = haps_env.parallel_env("small", vae=True, neighbors=made.settings.neighbors)
    seen, other = env.reset(seed=0)[0], env.reset(seed=1)[0]
    policy = policy_of(made)
    first, second = policy(seen), policy({**other, "user_1": seen["user_1"]})
    np.testing.assert_allclose(first["user_1"], second["user_1"], atol=1e-6)
    assert not np.allclose(first["user_0"], second["user_0"], atol=1e-7)
    assert all(env.action_space(agent).contains(action) for agent, action in first.items())
    view = as_tensors(made.design.actor.view(np.array([list(seen.values())])))
    in_torch = made.design.actor.actions(view, made.design.actor(view))[0].detach()
    np.testing.assert_allclose(list(first.values()), in_torch, atol=1e-4)


@pytest.mark.parametrize("settings", KINDS)
def test_batched_scoring_equals_the_policy_on_the_public_task(settings):
    policy = policy_of(trainer(3, **settings))
    batched = protocol.play(SMALL.replace(max_cycles=4), {"it": policy}, 0, range(3))["it"]
    alone = evaluate(policy, "small", episodes=3, neighbors=policy.task.neighbors, max_cycles=4)
    np.testing.assert_allclose(batched["reward"], alone.per_episode["reward"], atol=1e-3)


@pytest.mark.parametrize("settings", [{}, {"neighbors": 2}])
def test_the_replay_holds_the_executed_action_and_its_own_episodes_next_observation(settings):
    made = trainer(1, exploration_noise=2, **settings)
    env = haps_env.parallel_env("small", vae=True, max_cycles=3, **settings)
    env.reset(seed=episode_seed("training", 0, 8 + 5))
    for slot in range(3):
        draw = Draw(*np.array([[0], [slot], [5]]))
        view = as_tensors(made.design.view(made.replay.kept(draw)))
        controls = torch.tensor(made.replay.take("controls", draw))
        actions = made.design.actor.actions(view, controls)[0].numpy()
        seen, rewards, _, _, infos = env.step(dict(zip(env.possible_agents, actions, strict=True)))
        np.testing.assert_allclose(made.replay.take("rewards", draw)[0], [*rewards.values()], 1e-3)
        following = made.design.view(made.replay.kept(draw, following=True))["scalars"]
        expected = made.design.actor.view(np.array([[*seen.values()]]))["scalars"]
        np.testing.assert_allclose(following, expected, atol=1e-4)
        powers = made.replay.take("features", draw)[0, :, -1] * 10
        np.testing.assert_allclose(powers, [it["power_w"] for it in infos.values()], 1e-3)


def test_the_target_bootstraps_at_the_time_limit():
    made = trainer(1, discount=0.9)
    made.learner.target_critic.forward = lambda features: torch.full(features.shape[:2], 10.0)
    last = Draw(*np.array([[0], [2], [0]]))
    expected = made.replay.take("rewards", last) - float(made.learner.reward_offset) + 9
    np.testing.assert_allclose(made.learner.td_target(made.replay, last), expected, rtol=1e-5)


def test_targets_follow_by_polyak_averaging():
    made = trainer(1, discount=0.5, polyak=0.25)
    learner = made.learner
    before = learner.target_critic.team[0].weight.clone()
    learner.update(made.replay, np.random.default_rng(0))
    expected = 0.75 * before + 0.25 * learner.critic.team[0].weight
    torch.testing.assert_close(learner.target_critic.team[0].weight, expected)


def test_the_actor_stands_still_in_the_warm_up():
    learner = trainer(1, networks="dense", warmup_updates=10**6).learner
    assert learner.updates == 3 and not learner.actor.body.biases[-1].any()


def test_each_actor_follows_every_agents_value_even_with_its_own_networks():
    made = trainer(1, networks="dense", warmup_updates=0, updates_per_step=1e-4)
    critic = made.learner.critic.forward
    made.learner.critic.forward = lambda features: critic(features) * torch.eye(4)[0]
    made.learner.update(made.replay, np.random.default_rng(0))
    # Only agent 0's Q is left, and every actor moves.
    assert made.learner.actor.body.biases[-1].flatten(1).any(1).all()


@pytest.mark.parametrize(("updates", "share"), [(0, 1), (1500, 0.5), (10**5, 0.1)])
def test_the_learning_rates_fall(updates, share):
    made = trainer(1)
    made.learner.updates.fill_(updates)
    made.learner.update(made.replay, np.random.default_rng(0))
    rates = [it.param_groups[0]["lr"] for it in made.learner.optimisers.values()]
    assert rates == pytest.approx([1e-3 * share, 3e-3 * share])


def test_half_of_the_gates_noise_is_common_to_all_agents():
    noise = trainer(0, num_envs=2000)._noise(np.random.default_rng(0))
    assert np.corrcoef(noise[:, :2, -1].T)[0, 1] == pytest.approx(0.5, abs=0.06)
    assert np.corrcoef(noise[:, :2, 0].T)[0, 1] == pytest.approx(0, abs=0.06)


def test_the_critic_is_blind_to_the_order_of_users():
    torch.manual_seed(0)
    critic, features, order = (
        PooledCritic(),
        torch.randn(2, 6, NUM_LINK_FEATURES),
        torch.randperm(6),
    )
    features = features.abs()
    torch.testing.assert_close(critic(features[:, order]), critic(features)[:, order])


def test_without_uncertainty_the_networks_do_not_see_the_trace():
    policy = policy_of(trainer(3, uncertainty=False))
    seen = haps_env.parallel_env("small", vae=True).reset(seed=0)[0]
    first = policy(seen)
    seen["user_0"][-4] = 0.9
    np.testing.assert_array_equal(first["user_0"], policy(seen)["user_0"])


def test_a_seed_fixes_the_weights(cli, tiny_run):
    for seed in (0, 1):
        assert cli("train", *TINY, "--seed", seed, "--out", seed).status == 0
    assert weights("0") == weights(tiny_run) != weights("1")


def test_tensorboard_reads_every_metric(tiny_run):
    events = EventAccumulator(str(tiny_run / "tensorboard")).Reload()
    metrics = ("reward", "energy_efficiency_mbit_j", "outage", "power_w")
    expected = {f"{kind}/{name}" for kind in ("train", "validation") for name in metrics}
    assert set(events.Tags()["scalars"]) == expected | {"loss/actor", "loss/critic"}
    assert [event.step for event in events.Scalars("train/reward")] == list(range(12, 241, 12))


@pytest.mark.slow
def test_the_shipped_xr_policy_beats_max_rate_with_few_frames_late():
    checkpoint, vae = Trained.shipped("xr")
    config = checkpoint.spec.config
    methods = {"it": MaddpgPolicy(checkpoint, config, vae), "max-rate": MaxRate(config, vae)}
    played = protocol.play(config, methods, 0, range(25))
    assert bootstrap(played["it"]["reward"] - played["max-rate"]["reward"]).low > 0.05
    assert played["it"]["reward"].mean() > 0.89 and played["it"]["late_share"].mean() < 0.01
    alone = evaluate(methods["it"], "xr", episodes=1, neighbors=3, actions="power")
    assert alone["reward"] == pytest.approx(played["it"]["reward"][0], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [name for name in SCENARIOS if "traffic_mbps" not in SCENARIOS[name]]
)
def test_shipped_policies_beat_vae_mrt(scenario):
    checkpoint, vae = Trained.shipped(scenario)
    policy = MaddpgPolicy(checkpoint, checkpoint.spec.config, vae)
    task = {"scenario": scenario, "episodes": 30, "max_cycles": 6}
    assert evaluate(policy, **task).difference(score("vae-mrt", **task)).low > 0


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("last_regulariser", [0.5, -100.0], ids=["definite", "indefinite"])
def test_the_regularised_solver_agrees_with_numpy_and_keeps_its_inputs(size, last_regulariser):
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((2, 3, size + 1, 16)).view(complex).astype(np.complex64)
    gram = vectors.conj() @ vectors.mT
    regulariser = rng.uniform(0.5, 2, (2, 3, size)).astype(np.float32)
    regulariser[-1, -1, -1] = last_regulariser
    before, others, towards = gram.copy(), gram[..., 1:, 1:], gram[..., 1:, 0]
    expected = np.linalg.solve(others + regulariser[..., None] * np.eye(size), towards[..., None])
    solved = _solve_regularised(others, regulariser, towards)
    np.testing.assert_allclose(solved, expected[..., 0], atol=1e-5)
    np.testing.assert_array_equal(gram, before)
