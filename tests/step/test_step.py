"""The step on K × K tables alone: in NumPy, in torch, and against the environment."""

from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st

from haps_env import make_config
from haps_env.compute.arrays import leaves, mapped, namespace, squared
from haps_env.compute.products import inner_products
from haps_env.simulation.information import known_of
from haps_env.simulation.simulator import Simulator
from haps_env.step import beams, observations, slot
from haps_env.step.record import Hidden
from haps_env.step.scalars import user_scalars
from haps_env.step.state import first_state
from haps_env.tasks import beamspace, scheduling

SEEDS, SLOTS = [4, 5], 7
TRAFFIC = {"traffic_mbps": 150, "slot_ms": 4, "frame_rate_hz": 200}
EVERYTHING = {"num_users": 5, "num_platforms": 2, "link": "nr", "precoder": "rzf", **TRAFFIC}
some_settings = st.builds(
    lambda usual, traffic: usual | traffic,
    st.fixed_dictionaries(
        {
            "num_users": st.integers(1, 5),
            "num_platforms": st.sampled_from([1, 1, 3]),
            "link": st.sampled_from(["shannon", "nr"]),
            "precoder": st.sampled_from(["mrt", "rzf"]),
            "report_period_slots": st.sampled_from([1, 3]),
        }
    ),
    st.sampled_from([{}, TRAFFIC, TRAFFIC | {"frame_rate_hz": 600}]),
)
some_tasks = st.fixed_dictionaries(
    {
        "neighbors": st.integers(0, 4),
        "actions": st.sampled_from(["levels", "power"]),
        "graph": st.booleans(),
    }
)


class Record(NamedTuple):
    arrivals_mbit: object
    known: object
    hidden: object
    gram: object
    products: object
    trace: object
    gain_scalars: object
    closest: object


def records_of(config, task):
    simulator = Simulator.of_episodes(config, SEEDS)
    fleet = simulator.fleet
    for _ in range(SLOTS + 1):
        estimate, truth = simulator.feedback, simulator.truth()
        direction = estimate.direction.astype(complex)
        gram = inner_products(estimate.direction, estimate.direction)
        yield Record(
            simulator.arrivals_mbit(),
            known_of(fleet, estimate),
            Hidden(fleet.by_platform(truth.gain), simulator.block_chance()),
            fleet.by_platform(direction.conj() @ direction.mT),
            fleet.by_platform(truth.fading.conj() @ direction.mT),
            fleet.own(estimate.error),
            fleet.own(simulator.gain_scalars),
            scheduling.closest_users(fleet, gram, estimate.gain, task["neighbors"], task["graph"]),
        )
        simulator.advance()


def actions_for(config, task):
    rng, shape = np.random.default_rng(0), (SLOTS, len(SEEDS), config.num_users)
    if task["actions"] == "levels":
        return list(rng.integers(5, size=shape))
    return list(rng.uniform(-1, 0.3, (*shape, 1)))


def aligned(config, state, record, share):
    """The platform's beams, against the true channels and against the estimates."""
    tables = record.products, record.gram
    if not config.has_nulling:
        ones = namespace(share).ones_like(record.known.gain)
        return [beams.Alignments(squared(table), ones) for table in tables]
    weights = beams.nulling_weights(config, state, record.known, record.gram, share)
    size = beams.mixed_sizes(weights, record.gram)
    return [beams.Alignments(beams.mixed_overlap(weights, table), size) for table in tables]


def play(config, records, all_actions, protect=lambda state: state):
    """For each slot: the observations, the rewards, the infos, the masks and the state."""
    state = slot.begin(config, first_state(config, records[0].known.gain[0]), records[0][0])
    results = []
    for record, following, actions in zip(records, records[1:], all_actions, strict=False):
        state = protect(state)
        if actions.ndim == 2:
            share = beams.level_shares(config, actions, like=state.power_w)
        else:
            share = beams.gate_shares(config, actions[..., 0])
        tables = aligned(config, state, record, share)
        state, played = slot.transmit(config, state, record.known, record.hidden, share, *tables)
        state = protect(slot.begin(config, protect(state), following.arrivals_mbit))
        scalars = user_scalars(config, state, following.trace, following.gain_scalars)
        seen = observations.scheduling(config, state, following.closest, scalars)
        masks = observations.action_masks(state)
        results.append((seen, played.outcome.reward, slot.infos(played, state), masks, state))
    return results


def read_only(tree):
    return mapped(lambda array: np.broadcast_to(array, array.shape), tree)


def case(values, task):
    config = make_config("small", max_cycles=SLOTS, **values)
    return config, list(records_of(config, task)), actions_for(config, task)


@settings(max_examples=40)
@given(some_settings, some_tasks)
@example(EVERYTHING, {"neighbors": 2, "actions": "levels", "graph": True})
def test_tables_alone_give_the_environments_episode(values, task):
    config, records, all_actions = case(values, task)
    env = gymnasium.make_vec("haps/Small-v0", len(SEEDS), max_cycles=SLOTS, **values, **task)
    env.reset(seed=SEEDS)
    results = play(config, records, all_actions)
    for actions, (seen, rewards, infos, *_) in zip(all_actions, results, strict=True):
        expected_seen, *_, info = env.step(actions)
        assert seen.dtype == np.float32 and seen in env.observation_space
        np.testing.assert_allclose(seen, expected_seen, 1e-3, 1e-4)
        for key, found in (infos | {"agent_reward": rewards}).items():
            np.testing.assert_allclose(found, info[key], 1e-3, 1e-4, err_msg=key)


@settings(max_examples=40)
@given(some_settings, some_tasks)
@example(EVERYTHING, {"neighbors": 2, "actions": "levels", "graph": True})
def test_torch_gives_numpys_results_and_neither_changes_its_inputs(values, task):
    config, *inputs = case(values, task)
    expected = play(config, *read_only(inputs), protect=read_only)  # a write would raise
    tensors = mapped(torch.tensor, inputs)
    found = play(config, *tensors)
    for tensor, array in zip(leaves([found, tensors]), leaves([expected, inputs]), strict=True):
        assert tensor.numpy().dtype == array.dtype
        np.testing.assert_allclose(tensor.numpy(), array, 1e-5, 1e-6)
    layouts = {str(mapped(lambda it: (it.shape, it.dtype), result[-1])) for result in expected}
    assert len(layouts) == 1


@pytest.mark.parametrize("actions", ["levels", "power"])
@pytest.mark.parametrize("values", [{}, TRAFFIC, EVERYTHING])
def test_nothing_depends_on_a_value_or_leaves_the_device_or_the_precision(values, actions):
    # A tensor on the meta device has a shape and no values, and cannot meet one on the CPU.
    def without_values(array):
        single = {"f": torch.float32, "c": torch.complex64}.get(array.dtype.kind)
        return torch.tensor(array, dtype=single).to("meta")

    config, *inputs = case(values, {"neighbors": 2, "actions": actions, "graph": True})
    found = leaves(play(config, *mapped(without_values, inputs)))
    assert all(tensor.is_meta and tensor.dtype != torch.float64 for tensor in found)


@pytest.mark.parametrize("neighbors", [0, 2, 6])
def test_the_observations_of_agents_that_form_beams_are_the_same_in_torch(neighbors):
    direction = Simulator.of_episodes(make_config("small"), SEEDS).feedback.direction
    scalars = np.random.default_rng(0).random((len(SEEDS), 4, 4), np.float32)
    neighborhoods = beamspace.neighborhoods(inner_products(direction, direction), neighbors)
    for observe, seen in ((observations.full, direction), (observations.compact, neighborhoods)):
        found = observe(*mapped(torch.tensor, (seen, scalars)))
        np.testing.assert_array_equal(found.numpy(), observe(*read_only((seen, scalars))))


@pytest.mark.parametrize("precoder", ["mrt", "rzf"])
def test_the_rewards_gradient_in_the_gates_is_that_of_finite_differences(precoder):
    task = {"neighbors": 1, "actions": "power", "graph": False}
    config, records, _ = case({"precoder": precoder, "num_platforms": 2}, task)
    records = mapped(torch.tensor, records[:2])
    gates = torch.linspace(-0.6, 0.2, 8, dtype=torch.float64).reshape(2, 4, 1).requires_grad_()
    assert torch.autograd.gradcheck(lambda it: play(config, records, [it])[0][1], gates, atol=1e-4)
