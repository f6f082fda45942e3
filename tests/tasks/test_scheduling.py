"""Report periods, the scheduling actions, and the baselines that use them."""

from itertools import product

import gymnasium
import numpy as np
import pytest
from helpers import direction

import haps_env
from haps_agents.baselines import score
from haps_agents.baselines.methods import make_baseline
from haps_agents.baselines.open_loop import Constant
from haps_agents.baselines.schedulers import ConstantLevel, MaxRate, MaxWeight, QueueRzf
from haps_env import HapsError
from haps_env.benchmark import evaluate, protocol
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.simulation.downlink import Downlink
from haps_env.simulation.simulator import Simulator


@pytest.mark.parametrize("period", [3, 10, 60])
def test_a_report_is_held_and_ages_until_the_next_round(period):
    config = haps_env.make_config("small", report_period_slots=period, packet_loss=0)
    simulator, held = Simulator.of_episodes(config, [0, 1]), None
    for slot in range(130):
        known = simulator.knowledge
        assert (known.age_slots == 20 + slot % period).all()
        assert np.array_equal(known.report, held) == bool(slot % period)
        held = known.report.copy()
        simulator.advance()


def test_a_perfect_report_is_the_channel_of_its_stated_age_whatever_was_lost():
    exact = {"feedback_bits": 1000, "estimation_noise": 0, "rician_db": (60, 0, 0)}
    fast = {"slot_ms": 1000, "feedback_delay_ms": 2000, "min_speed_mps": 500, "max_speed_mps": 500}
    config = haps_env.make_config("small", report_period_slots=4, packet_loss=0.4, **exact, **fast)
    simulator, channels, ages = Simulator.of_episodes(config, [0]), [], set()
    for slot in range(90):
        channels.append(simulator.truth().fading[0].copy())
        for user, age in enumerate(simulator.knowledge.age_slots[0]):
            if age <= slot:
                found = np.abs(
                    np.array(channels)[:, user].conj() @ simulator.knowledge.report[0, user]
                )
                assert found[slot - age] > 0.997 and (slot - age + 2) % 4 == 0
                ages.add(int(age))
        simulator.advance()
    assert min(ages) == 2 and max(ages) >= 13


def test_the_vae_runs_only_when_reports_arrive(monkeypatch):
    calls, estimate = [], Vae.estimate
    monkeypatch.setattr(Vae, "estimate", lambda *args: calls.append(1) or estimate(*args))
    env = gymnasium.make_vec("haps/Xr-v0", 2, vae=True, neighbors=3, actions="levels")
    env.reset(seed=0)
    for _ in range(25):
        env.step(env.action_space.sample())
    assert len(calls) == 3


@pytest.mark.parametrize("scenario", ["hotspot", "xr"])
def test_levels_and_gates_are_the_full_tasks_beam_along_the_observed_direction(scenario):
    tasks = [{"neighbors": 3, "actions": it} for it in ("levels", "power")] + [{}]
    envs = [gymnasium.make(f"haps/{scenario.capitalize()}-v0", vae=True, **it) for it in tasks]
    seen = [env.reset(seed=0)[0] for env in envs]
    levels = np.arange(20) % 4 + 1
    share = 10 ** (np.array([-np.inf, -10, -5, 0, 5])[levels] / 10) / 20
    gates = (np.log(20 * share / (1 - share)) / 6)[:, None]
    for _ in range(12):
        np.testing.assert_allclose(seen[0], seen[1], atol=1e-5)
        actions = levels, gates, np.hstack([seen[2][:, :512], gates])
        steps = [env.step(action) for env, action in zip(envs, actions, strict=True)]
        seen = [step[0] for step in steps]
        for step, key in product(steps[:2], ("sinr", "power_w", "agent_reward")):
            np.testing.assert_allclose(step[-1][key], steps[2][-1][key], rtol=1e-4, atol=1e-4)
    assert not envs[0].step(np.zeros(20, int))[-1]["power_w"].any()


def test_an_agent_sees_its_scalars_and_its_neighbors_closeness_and_queues():
    envs = [gymnasium.make("haps/Xr-v0", **it) for it in ({"neighbors": 3, "actions": "power"}, {})]
    seen, whole = (env.reset(seed=0)[0] for env in envs)
    for _ in range(8):
        seen = envs[0].step(np.full((20, 1), -0.5))[0]
        whole = envs[1].step(np.hstack([whole[:, :512], np.full((20, 1), -0.5)]))[0]
    beams = direction(whole[:, :516])
    closeness = np.abs(beams.conj() @ beams[7])
    others = [
        closeness[it] * np.append(1, whole[it, 512:516]) for it in np.argsort(-closeness)[1:4]
    ]
    np.testing.assert_allclose(seen[7, :6], whole[7, 512:518], atol=1e-5)
    np.testing.assert_allclose(seen[7, 8:], np.concatenate(others), atol=1e-5)
    assert seen[7, 9::5].any()


@pytest.mark.parametrize("level", [5, -1, 1.5, np.nan])
def test_a_level_out_of_range_names_its_agent(level):
    env = haps_env.parallel_env("xr", neighbors=0, actions="levels")
    actions = dict.fromkeys(env.reset(seed=0)[0], 1)
    with pytest.raises(HapsError, match=r"user_3 .*0 to 4"):
        env.step(actions | {"user_3": level})


def test_scores_with_traffic_equal_the_environments_infos():
    task = {"vae": True, "neighbors": 1, "actions": "levels", "max_cycles": 40}
    result = evaluate(lambda seen: dict.fromkeys(seen, 1), "xr", episodes=1, **task)
    env = gymnasium.make("haps/Xr-v0", **task)
    env.reset(seed=protocol.episode_seeds(0, [0])[0])
    infos = [env.step(np.ones(20, int))[-1] for _ in range(40)]
    late, delivered, power_w, reward = (
        sum(info[key].sum() for info in infos)
        for key in ("late_mbit", "delivered_mbit", "power_w", "agent_reward")
    )
    assert late > 0 and result["late_share"] == pytest.approx(late / (late + delivered))
    assert result["energy_efficiency_mbit_j"] == pytest.approx(
        delivered / (1e-3 * (power_w / 0.38 + 40 * 120))
    )
    assert result["reward"] == pytest.approx(reward / 800)


def plain_greedy(config, info_state, weights, power_w):
    """The scheduler's rule for environment 0, written out."""
    beams, error, gain, _ = (it[0] for it in info_state.estimate)
    overlap, backlog = np.abs(beams.conj() @ beams.T) ** 2, info_state.queue.backlog_mbit[0]

    def value(lit):
        total = 0
        for user in lit:
            received = power_w * gain[user] * (1 - error[user]) * overlap[user, lit]
            own = received[lit.index(user)]
            leak = power_w * len(lit) * gain[user] * error[user] / 255
            sinr = own / (received.sum() - own + leak + config.noise_w)
            total += weights[user] * min(backlog[user], 0.05 * np.log2(1 + sinr))
        return total

    lit = []
    while more := [[*lit, it] for it in np.flatnonzero(backlog) if it not in lit]:
        if value(best := max(more, key=value)) <= value(lit):
            break
        lit = best
    return sorted(lit)


class Deadline(MaxRate):
    """The weights of the independent model."""

    def weights(self, queue):
        return (queue.slots_left * queue.backlog_mbit + 1e-30) ** -0.5


@pytest.mark.parametrize("kind", [MaxRate, MaxWeight, Deadline])
def test_a_scheduler_lights_the_users_that_the_written_out_rule_does(kind):
    config = haps_env.make_config("xr", coverage_radius_km=4)
    simulator, method, left_out = Simulator.of_episodes(config, [0]), kind(config, None, -5), 0
    downlink = Downlink(simulator)
    for _ in range(20):
        info_state = downlink.begin_slot().with_estimate(
            vae_for(config).estimate(config, simulator.knowledge)
        )
        backlog, left = info_state.queue.backlog_mbit[0], info_state.queue.slots_left[0]
        weights = {MaxRate: 1 + 0 * backlog, MaxWeight: backlog}.get(
            kind, (left * backlog + 1e-99) ** -0.5
        )
        played = downlink.transmit(method.act(info_state), info_state)
        lit = np.flatnonzero(played.outcome.power_w[0]).tolist()
        assert lit == plain_greedy(config, info_state, weights, 2 * 10**-0.5)
        left_out += np.count_nonzero(backlog) - len(lit)
        simulator.advance()
    assert left_out > 10


def test_the_schedulers_reach_the_independent_models_rewards():
    config = haps_env.make_config("xr")
    vae = vae_for(config)
    methods = {"deadline": Deadline(config, vae, -5), "queue-rzf": QueueRzf(config, vae, -5)}
    methods["constant"] = ConstantLevel(config, vae, 0)
    played = protocol.play(config, methods, 0, range(25))
    for name, reward, power_w in [("deadline", 0.86, 2.8), ("queue-rzf", 0.94, 2.7)]:
        assert played[name]["reward"].mean() > reward - 0.03
        assert played[name]["power_w"].mean() == pytest.approx(power_w, rel=0.1)
    assert played["constant"]["power_w"].mean() == pytest.approx(10.8, rel=0.1)


def test_tuning_finds_a_level_that_is_near_the_best_on_other_episodes():
    config = haps_env.make_config("xr", num_users=4, array_rows=4, array_cols=4, max_cycles=25)
    methods = {level: MaxRate(config, None, level) for level in MaxRate.levels_db}
    methods["tuned"] = MaxRate(config, None)
    played = protocol.play(config, methods, 0, range(25))
    rewards = {level: it["reward"].mean() for level, it in played.items()}
    assert rewards["tuned"] > max(rewards.values()) - 0.03
    assert min(rewards.values()) < max(rewards.values()) - 0.5


def test_a_scheduler_without_queues_says_what_it_needs():
    with pytest.raises(HapsError, match="traffic_mbps"):
        score("edf", "small")


@pytest.mark.parametrize("name", ["constant", "constant-n3"])
def test_no_nearby_action_beats_the_blind_baseline_by_much(name):
    config = haps_env.make_config("hotspot", max_cycles=1)
    best = make_baseline(name, config, vae_for(config))
    methods = {"best": best}
    for index, change in product((0, -1), (-0.15, 0.15)):
        action = best.action + change * np.eye(len(best.action))[index]
        methods[f"{index} {change}"] = Constant(config, best.vae, best.task.neighbors, action)
    played = protocol.play(config, methods, 0, range(100))
    assert max(played, key=lambda it: played[it]["reward"].mean()) == "best"
    same = evaluate(
        lambda seen: dict.fromkeys(seen, best.action),
        "hotspot",
        episodes=2,
        vae=True,
        neighbors=best.task.neighbors,
        max_cycles=1,
    )
    np.testing.assert_allclose(same.per_episode["reward"], played["best"]["reward"][:2], rtol=1e-4)
