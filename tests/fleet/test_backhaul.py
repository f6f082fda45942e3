"""What agents and methods know of another platform, and when."""

import gymnasium
import numpy as np
import pytest
import torch

from haps_agents import load_policy
from haps_agents.baselines import rate_rules, schedulers
from haps_agents.baselines.methods import Baseline, suited_baselines
from haps_agents.baselines.rate_formula import Parameters
from haps_agents.ppo.network import GraphNetwork
from haps_agents.ppo.settings import PpoTraining
from haps_agents.training.wrapping import Wrapping
from haps_env import Precoder, make_config, observation_names
from haps_env.benchmark.precoder import PrecoderMethod
from haps_env.simulation.beams import OwnBeams
from haps_env.simulation.downlink import Downlink
from haps_env.simulation.simulator import Simulator
from haps_env.step.queues import admitted
from haps_env.tasks.actions import as_beams
from haps_env.tasks.observations import full_observation
from haps_env.tasks.task import SUITE_TASK

DELAY, BURST = 4, 6  # in slots: the backhaul's, and when the other platforms get extra frames
STATUS = ["busy", "backlog", "slots_left", "needed_rate", "last_power"]


def first_slot_that_tells(config, make_output, episodes=4):
    """When platform 0's part of an output [environment, user, ...] first shows the extra frames.

    Two worlds differ only in those frames. Both send the same beams, so that no user can measure
    a difference, and only knowledge of a queue can make one.
    """
    simulator = Simulator.of_episodes(config, range(episodes))
    worlds, outputs = [Downlink(simulator), Downlink(simulator)], [make_output(), make_output()]
    own = simulator.fleet.serving == 0
    for slot in range(BURST + DELAY + 3):
        if slot == BURST:
            state, extra_mbit = worlds[1].state, config.frame_mbit * ~own[None]
            worlds[1].state = state._replace(frames=admitted(config, state.frames, extra_mbit))
        states = [world.begin_slot() for world in worlds]
        usual, with_burst = (
            output(state)[own] for output, state in zip(outputs, states, strict=True)
        )
        if not np.array_equal(usual, with_burst):
            return slot
        shares = (states[0].queue.backlog_mbit > 0) / config.num_users
        for world in worlds:
            world.transmit(OwnBeams(states[0].estimate.direction, shares), world.raw)
        simulator.advance()
    return None


def decisions(config, make_method):
    def make_output():
        method = make_method()
        return lambda state: as_beams(method.act(state)).actions(config)

    return make_output


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize("delay_ms", [0, 1.5, DELAY])
def test_an_agent_observes_another_platforms_queue_when_the_backhaul_tells_it(graph, delay_ms):
    config = make_config("suite-fleet", backhaul_delay_ms=delay_ms)
    found = first_slot_that_tells(
        config, lambda: SUITE_TASK._replace(graph=graph).layout(config).observe
    )
    assert found == BURST + np.ceil(delay_ms)


def test_the_full_task_never_observes_it():
    config = make_config("suite-fleet")
    assert first_slot_that_tells(config, lambda: lambda it: full_observation(config, it)) is None


BASELINES = {
    "constant": (schedulers.ConstantLevel, [0.0], None),
    **{name: (kind, [0.0], None) for name, kind in schedulers.SCHEDULERS.items()},
    "edf": (schedulers.Edf, [0.0, 0.3, 8.0], None),
    "local-rule": (rate_rules.LocalRule, Parameters(), BURST + DELAY),
    "graph-rule": (rate_rules.GraphRule, Parameters(), BURST + DELAY),
    "central-graph-rule": (rate_rules.CentralGraphRule, Parameters(), BURST),
}


@pytest.mark.parametrize("name", suited_baselines(make_config("suite-fleet")))
@pytest.mark.parametrize("settings", [{}, {"precoder": "rzf", "link": "nr"}])
def test_no_baseline_but_the_reference_acts_on_it_sooner(name, settings):
    config, (kind, parameters, expected) = make_config("suite-fleet", **settings), BASELINES[name]
    found = first_slot_that_tells(
        config, decisions(config, lambda: kind(config, None, *parameters))
    )
    assert found == expected


@pytest.mark.parametrize("name", ["feedback-mrt", "feedback-rzf"])
def test_no_precoding_baseline_acts_on_it(name):
    config = make_config("suite-fleet")
    make_output = decisions(config, lambda: Baseline(name, config, None))
    assert first_slot_that_tells(config, make_output, episodes=1) is None


def test_a_precoder_is_told_of_it_by_the_backhaul():
    def by_all_queues(slot):
        backlog_mbit = slot.backlog_mbit.sum() + slot.others.backlog_mbit.sum()
        return np.full(slot.channel.T.shape, 0.1 / (1 + 0.01 * backlog_mbit))

    config, precoder = make_config("suite-fleet"), Precoder(by_all_queues, "feedback")
    make_output = decisions(config, lambda: PrecoderMethod(precoder, config))
    assert first_slot_that_tells(config, make_output, episodes=1) == BURST + DELAY


@pytest.mark.parametrize(("output", "expected"), [(0, BURST + DELAY), (1, BURST)])
@pytest.mark.parametrize("actions", ["levels", "power"])
def test_only_the_critic_of_ppo_knows_it_at_once(output, expected, actions):
    config = make_config("suite-fleet")
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = GraphNetwork(config, PpoTraining(actions=actions), Wrapping())

    def make_output():
        task = SUITE_TASK._replace(graph=True).layout(config)
        return lambda state: network(torch.tensor(task.observe(state)))[output].detach().numpy()

    assert first_slot_that_tells(config, make_output) == expected


@pytest.mark.parametrize("name", ["suite-fleet", "suite-fleet-ppo"])
def test_the_shipped_policies_act_on_it_no_sooner(name):
    config = make_config("suite-fleet")
    found = first_slot_that_tells(config, decisions(config, lambda: load_policy(name)))
    assert found == BURST + DELAY


def test_the_observation_and_the_state_hold_what_their_names_say():
    task = {"neighbors": 3, "actions": "levels", "graph": True, "vae": False}
    env = gymnasium.make("haps/SuiteFleet-v0", num_users=8, state="full", **task)
    names, rng = observation_names(env.config, **task), np.random.default_rng(0)
    observations, info = env.reset(seed=3)
    serving, statuses = env.serving_platform, [np.zeros((8, 5))] * DELAY
    assert len(set(serving)) == 3
    for _ in range(18):
        assert observations in env.observation_space
        seen = dict(zip(names, observations.T, strict=True))
        assert seen["last_power"] == pytest.approx(np.log1p(info["power_w"] / 6))
        statuses.append(np.column_stack([seen[name] for name in STATUS]))
        now, heard = statuses[-1], statuses[-1 - DELAY]
        direction, _, gain, _ = env._core.info_state().estimate_by_link
        reach = np.zeros((8, 8))
        for k, j in np.ndindex(8, 8):
            overlap = abs(np.vdot(direction[serving[j], k], direction[serving[j], j]))
            reach[k, j] = overlap * np.sqrt(gain[serving[j], k] / gain[serving[k], k])
        closeness, apart = np.maximum(reach, reach.T), serving[:, None] != serving

        groups = {"closeness": closeness, "reach_from": reach, "reach_to": reach.T}
        groups |= {f"heard_{name}": np.tile(heard[:, at], (8, 1)) for at, name in enumerate(STATUS)}
        for group, expected in (groups | {"other_platform": apart}).items():
            found = np.column_stack([seen[f"{group}_user_{user}"] for user in range(8)])
            assert found == pytest.approx(expected.astype(float), abs=1e-4)
        for user, rank in np.ndindex(8, 3):
            other = np.argsort(-closeness[user])[rank + 1]
            status = (heard if apart[user, other] else now)[other]
            expected = [*closeness[user, other] * np.append(1, status), apart[user, other]]
            columns = ["closeness", *STATUS, "other_platform"]
            found = [seen[f"neighbor_{rank + 1}_{name}"][user] for name in columns]
            assert found == pytest.approx(np.array(expected), abs=1e-4)

        snr = np.sum(abs(env.true_channel) ** 2, -1) * 6 / env.config.noise_w
        serves = serving == np.arange(3)[:, None]
        parts = observations, closeness[np.triu_indices(8, 1)], np.log10(snr), serves
        assert env.state() == pytest.approx(np.concatenate(parts, axis=None), abs=1e-4)
        assert env.state() in env.state_space
        observations, _, _, _, info = env.step(rng.integers(5, size=8))
    assert heard.any()


@pytest.mark.parametrize("scenario", ["small", "xr"])
def test_places_beyond_the_last_user_are_empty(scenario):
    task = {"neighbors": 3, "actions": "power"}
    env = gymnasium.make(f"haps/{scenario.title()}-v0", num_users=2, num_platforms=2, **task)
    env.reset(seed=0)
    observations = env.step(np.ones((2, 1), np.float32))[0]
    names = observation_names(env.unwrapped.config, **task)
    assert observations.shape == (2, len(names)) and observations in env.observation_space
    assert observations[:, names.index("neighbor_1_closeness")].all()
    assert not observations[:, names.index("neighbor_2_closeness") :].any()
