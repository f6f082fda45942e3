"""The pure form, in each library, against live episodes with the same frames and draws."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import haps_env
from haps_env import HapsError, functional_env
from haps_env.compute.arrays import leaves, mapped
from haps_env.scenarios import SUITE
from haps_env.stored import luck
from haps_env.stored.storing import stored_seeds
from haps_env.wrappers.factory import vector_env

ARRAYS = {"numpy": np.asarray, "torch": torch.tensor, "jax": jnp.asarray}
SMALL = {"scenario": "small", "neighbors": 2, "actions": "levels", "max_cycles": 6}
TRAFFIC = {"traffic_mbps": 150, "slot_ms": 4, "frame_rate_hz": 200}
EVERYTHING = SMALL | TRAFFIC | {"num_platforms": 2, "link": "nr", "precoder": "rzf"}
AIDS = {"masks": True, "state": "full"}


def random_actions(env, count, slots):
    rng, shape = np.random.default_rng(0), (slots, count, len(env.agents))
    if env.action_space.shape:
        return rng.uniform(-1, 0.3, (*shape, 1)).astype(np.float32)
    return rng.integers(5, size=shape)


def played_stored(library, episodes, count, **keywords):
    """What was drawn, the actions, and each slot's observations, rewards, infos and state."""
    env = functional_env(stored_episodes=episodes, library=library, **keywords)

    def step(state, actions):
        state, observations, rewards, _, infos = env.step(state, actions)
        return state, {
            "seen": observations,
            "agent_reward": rewards,
            "state": env.state(state),
        } | infos

    step = jax.jit(step) if library == "jax" else step
    (state, _), slots = env.reset(7, count), []
    drawn, all_actions = (
        mapped(np.asarray, state.luck),
        random_actions(env, count, env.episode_slots),
    )
    for actions in all_actions:
        state, found = step(state, ARRAYS[library](actions))
        slots.append(mapped(np.asarray, found))
    return drawn, all_actions, slots


def played_live(drawn, all_actions, episodes, **keywords):
    env, slots = vector_env(len(drawn.episode), **keywords), []
    config, simulator = env.config, env._core.simulator
    if config.has_traffic and config.traffic is None:  # a function's frames are stored
        table = luck.quantiles_of(config)
        simulator.arrivals_mbit = lambda: luck.arrivals_mbit(config, table, drawn, simulator.slot)
    simulator.block_chance = lambda: luck.block_chance(drawn, simulator.slot)
    env.reset(seed=[stored_seeds(episodes)[episode] for episode in drawn.episode])
    for actions in all_actions:
        observations, *_, info = env.step(actions)
        slots.append({"seen": observations, "state": env.state()} | info)
    return slots


def check_against_live(library, **keywords):
    drawn, actions, slots = played_stored(library, 2, 3, **keywords)
    for found, expected in zip(slots, played_live(drawn, actions, 2, **keywords), strict=True):
        for key, values in found.items():
            assert values.dtype == (bool if key == "action_mask" else np.float32)
            np.testing.assert_allclose(values, expected[key], 1e-3, 1e-3, err_msg=key)


@pytest.mark.parametrize("library", ["numpy", "torch", pytest.param("jax", marks=pytest.mark.slow)])
@pytest.mark.parametrize("scenario", SUITE)
def test_a_stored_episode_of_the_suite_is_the_live_one(scenario, library):
    check_against_live(library, scenario=scenario, max_cycles=25, graph=True, **AIDS)


@pytest.mark.parametrize(
    "keywords",
    [
        SMALL | {"num_users": 1},
        SMALL | {"actions": "power", "precoder": "rzf", "reward": "team", "neighbors": 0},
        SMALL | {"track": True, "report_period_slots": 4, "state": "full"},
        SMALL | {"vae": True, "report_period_slots": 4, "attitude_error_deg": 3, "link": "nr"},
        SMALL | TRAFFIC | {"frame_rate_hz": 900, "reward": "frame-loss", "neighbors": 6},
        SMALL | TRAFFIC | {"num_platforms": 3, "link": "nr", "environment": "urban"},
        EVERYTHING | AIDS | {"graph": True, "num_users": 20},  # more than the antennas
    ],
)
def test_and_so_is_one_with_other_settings(keywords):
    check_against_live("numpy", **keywords)


def test_jax_plays_every_part_inside_jit_vmap_and_scan_as_numpy_does_outside():
    envs = [functional_env(stored_episodes=3, library=it, **EVERYTHING) for it in ("jax", "numpy")]
    all_actions = random_actions(envs[0], 2, 9)  # beyond the first episode's end

    def rollout(seed):
        def slot(state, actions):
            state, *shown = envs[0].step(state, actions)
            return state, shown[:3]

        return jax.lax.scan(slot, envs[0].reset(seed, 2)[0], all_actions)[1]

    found = jax.jit(jax.vmap(rollout))(jnp.arange(2))
    for seed in range(2):
        state = envs[1].reset(seed, 2)[0]
        for slot, actions in enumerate(all_actions):
            state, *expected, _ = envs[1].step(state, actions)
            for stacked, own in zip(found, expected, strict=True):
                np.testing.assert_allclose(stacked[seed, slot], own, 1e-3, 1e-3)
    assert not np.allclose(*found[1])


def test_jax_takes_both_kinds_of_key_and_its_state_holds_no_table():
    env = functional_env(stored_episodes=50, library="jax", **SMALL)
    keys = jax.random.key(0), jax.random.PRNGKey(0), jax.random.key(1)
    new, old, other = (env.reset(key, 8)[0] for key in keys)
    assert new.luck.episode.tolist() == old.luck.episode.tolist() != other.luck.episode.tolist()
    assert max(array.size for array in jax.tree.leaves(new)) == 8 * len(env.agents)


@pytest.mark.parametrize("double", [False, True])
def test_jaxs_own_settings_change_neither_the_products_precision_nor_the_types(double):
    with jax.enable_x64(double), jax.default_matmul_precision("bfloat16"):
        env = functional_env(stored_episodes=1, library="jax", **EVERYTHING)
        state = jax.eval_shape(lambda: env.reset(0, 2)[0])
        traced = jax.jit(env.step).lower(state, np.ones((2, 4), int))
    products = [line for line in traced.as_text().splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
    assert [it.dtype for it in traced.out_info[1:3]] == [np.float32] * 2


def test_the_step_after_the_last_starts_other_episodes_and_pays_nothing():
    env, truncations = functional_env(stored_episodes=50, **SMALL), []
    (state, _), actions = env.reset(0, 8), np.ones((8, 4), int)
    first = state.luck.episode
    for _ in range(7):
        state, observations, rewards, truncated, infos = env.step(state, actions)
        truncations.append(truncated.tolist())
    assert truncations == [[slot == 5] * 8 for slot in range(7)]
    assert not rewards.any() and not infos["power_w"].any()
    assert state.slot == 0 and state.luck.episode.tolist() != first.tolist()
    np.testing.assert_array_equal(observations, env.observations(state))


def test_a_state_can_be_played_twice():
    env = functional_env(stored_episodes=2, **EVERYTHING)
    state = env.reset(0, 2)[0]
    for array in leaves(state[1:]):
        array.flags.writeable = False
    first, again = (leaves(env.step(state, np.full((2, 4), 3))) for _ in range(2))
    assert all(map(np.array_equal, first, again))


@pytest.mark.parametrize("device", ["meta", "cuda"])
@pytest.mark.parametrize("keywords", [SMALL | {"actions": "power"}, EVERYTHING | AIDS])
def test_under_torch_nothing_leaves_the_device(device, keywords):
    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("there is no GPU")
    # A tensor on the meta device has no values, so it cannot be copied to the host.
    env = functional_env(
        stored_episodes=2, library="torch", device=device, reward="team", **keywords
    )
    state = env.reset(0, 3)[0]
    for actions in random_actions(env, 3, 8):
        state, *shown = env.step(state, torch.tensor(actions, device=device))
        tensors = leaves([state[1:], shown, env.state(state)])
        assert all(it.device.type == device and it.dtype != torch.float64 for it in tensors)


@pytest.mark.parametrize("library", ARRAYS)
def test_bad_actions_are_never_played_as_good_ones(library):
    env, array = functional_env(stored_episodes=1, library=library, **SMALL), ARRAYS[library]
    state = env.reset(0, 2)[0]
    with pytest.raises(HapsError, match=r"shape \(2, 4\)"):
        env.step(state, array([1, 1, 1, 1]))
    for level in (-1, 5, 1.5):
        actions = array([[1, 1, 1, level], [1, 1, 1, 1]])
        if library == "numpy":
            with pytest.raises(HapsError, match="user_3 in environment 0"):
                env.step(state, actions)
        else:
            rewards = np.asarray(env.step(state, actions)[2])
            assert np.isnan(rewards[0]).all() and np.isfinite(rewards[1]).all()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"library": "tensorflow"}, "numpy"),
        ({"device": "cuda"}, "NumPy has only the CPU"),
        ({"library": "torch", "device": "abacus"}, "device = 'abacus'"),
        ({"library": "jax", "device": "abacus"}, "device = 'abacus'"),
        ({"stored_episodes": 0}, "stored_episodes"),
        ({"stored_episodes": None}, "stored_episodes"),
        ({"actions": "beams"}, "keeps no antennas"),
        ({"stored_episodes": 10**7, "max_cycles": 10**6}, "GiB .* lower stored_episodes"),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(keywords, cause):
    with pytest.raises(HapsError, match=cause) as refusal:
        functional_env(**SMALL | keywords)
    assert "\n" not in str(refusal.value)


def test_1024_episodes_of_suite_busy_take_under_250_mb():
    tables = haps_env.functional_env("suite-busy", 2)._playback.tables
    assert 512 * sum(table.nbytes for table in leaves(tables[2:])) < 250e6


@pytest.mark.slow
def test_no_other_library_imports_jax():
    code = f"""
import sys, haps_env, haps_agents.cli.train
for library in ("numpy", "torch"):
    haps_env.functional_env(stored_episodes=1, library=library, **{SMALL}).reset(0, 1)
sys.exit("jax" in sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)
