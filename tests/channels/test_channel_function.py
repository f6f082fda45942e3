"""A user's function is played as a trace that is made on demand."""

import pickle
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from helpers import alignment, along_observed, normals
from scipy.special import j0
from trace_files import H

import haps_env
from haps_agents.baselines import score
from haps_env import HapsError, make_config
from haps_env.channels import builtin_channel
from haps_env.simulation.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = {"scenario": "small", "max_cycles": 6}
PAST = 40  # the delay of 20 slots, and 20 to fit on


class Recorder:
    """The built-in channel, with a note of each call and of what it returned."""

    def __init__(self):
        self.calls, self.results = [], []

    def __call__(self, config, rng, slots):
        self.calls.append((config, slots))
        self.results.append(builtin_channel(config, rng, slots))
        return self.results[-1]


def rainy(config, rng, slots):
    fade = 10 ** (-rng.exponential(3, config.num_users) / 20)
    return haps_env.channels.builtin_channel(config, rng, slots) * fade[:, None]


def wobbling(config, rng, slots):
    channel = haps_env.channels.builtin_channel(config, rng, slots)
    seconds = np.arange(slots)[:, None] * config.slot_ms / 1000
    tilt_rad = np.radians(3) * np.sin(2 * np.pi * (2 * seconds + rng.random(2)))
    places = np.indices((config.array_rows, config.array_cols)).reshape(2, -1)
    return channel * np.exp(1j * np.pi * tilt_rad @ places)[:, None]


def met(env, seed=0):
    """H [slot, user, antenna] of one episode."""
    seen, _ = env.reset(seed=seed)
    channels = []
    while env.agents:
        channels.append(env.unwrapped.true_channel.conj())
        seen, *_ = env.step(along_observed(seen))
    return np.stack(channels)


def test_an_episode_meets_the_functions_slots_after_its_past():
    recorder = Recorder()
    env = haps_env.parallel_env(channel=recorder, **SMALL)
    np.testing.assert_allclose(met(env), recorder.results[0][PAST:-1], rtol=1e-5)
    env.max_cycles = 70  # beyond the first two blocks of slots
    np.testing.assert_allclose(met(env), recorder.results[1][PAST:-1], rtol=1e-5)
    calls = [(config.max_cycles, slots) for config, slots in recorder.calls]
    assert calls == [(6, PAST + 7), (70, PAST + 71)]


def test_the_sinr_is_that_of_y_equals_hx_in_physical_units():
    def one_user(config, rng, slots):
        return np.broadcast_to(H[0, 0], (slots, 1, 16))

    env = haps_env.parallel_env(channel=one_user, num_users=1, **SMALL)
    env.reset(seed=0)
    beam = H[0, 0].conj() / np.linalg.norm(H[0, 0])
    *_, infos = env.step({"user_0": np.r_[beam.real, beam.imag, 0].astype("f")})
    noise_w = 10 ** (-20.4) * 100e6
    expected = infos["user_0"]["power_w"] * np.linalg.norm(H[0, 0]) ** 2 / noise_w
    assert infos["user_0"]["sinr"] == pytest.approx(expected, rel=1e-4)


def test_a_seed_gives_the_same_episode_alone_in_a_batch_and_after_pickling():
    env = haps_env.parallel_env(channel=rainy, **SMALL)
    first = met(env, 3)
    assert not np.allclose(met(env, 4), first, atol=1e-9)
    np.testing.assert_array_equal(met(pickle.loads(pickle.dumps(env)), 3), first)
    batch = Simulator.of_episodes(env.unwrapped.config, [4, 3])
    np.testing.assert_array_equal(batch.truth().channel()[1].conj(), first[0])
    vector = gymnasium.make_vec("haps/Small-v0", 3, channel=rainy)
    vector.reset(seed=0)
    assert len(np.unique(vector.unwrapped.true_channel[:, 0, 0])) == 3


@pytest.mark.parametrize("delay_slots", [1, 20])
def test_the_platform_knows_nothing_of_slots_inside_the_delay(delay_slots):
    def changed_from(first):
        def channel(config, rng, slots):
            values = builtin_channel(config, rng, slots)
            values[first:] = 3 * values[first:, ::-1]
            return values

        env = haps_env.parallel_env(channel=channel, feedback_delay_ms=delay_slots / 4, **SMALL)
        env.reset(seed=0)
        return env.unwrapped.knowledge

    np.testing.assert_equal(changed_from(21), changed_from(999))
    assert not np.allclose(changed_from(20).gain, changed_from(999).gain, atol=0)


def test_neither_the_result_nor_the_settings_lead_back_into_the_simulator():
    recorder = Recorder()
    env = haps_env.parallel_env(channel=recorder, **SMALL)
    seen, _ = env.reset(seed=0)
    returned = recorder.results[0].copy()
    expected = haps_env.parallel_env(channel=builtin_channel, **SMALL)
    expected.reset(seed=0)
    recorder.results[0][...] = np.nan
    vars(recorder.calls[0][0]).update(noise_w=1.0, max_power_w=1.0)
    for slot in range(6):
        np.testing.assert_allclose(
            env.unwrapped.true_channel, returned[PAST + slot].conj(), rtol=1e-5
        )
        actions = along_observed(seen)
        seen, rewards, *_ = env.step(actions)
        assert rewards == expected.step(actions)[1]


def test_an_array_that_the_function_keeps_is_left_as_it_was():
    kept = np.array(H[: PAST + 7], np.complex64)
    met(haps_env.parallel_env(channel=lambda config, rng, slots: kept, num_users=3, **SMALL))
    np.testing.assert_array_equal(kept, H[: PAST + 7].astype(np.complex64))


def spoiled(values, slot, value):
    values[slot, 2, 5] = value
    return values


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda values: values[:, :3], r"the shape \(47, 3, 16\).* of shape \(47, 4, 16\)"),
        (lambda values: values[0], r"the shape \(4, 16\)"),
        (lambda values: None, "of type NoneType"),
        (lambda values: (values, values[0]), "of type tuple"),
        (np.abs, "float32 values"),
        (lambda values: spoiled(values, 0, np.nan), "NaN or an infinity for user 2 at index 0"),
        (lambda values: spoiled(values, 9, np.inf), "NaN or an infinity for user 2 at index 9"),
        (lambda values: spoiled(values, 46, np.nan), "NaN or an infinity for user 2 at index 46"),
        (lambda values: 1e200 * values.astype(complex), "too large"),
        (lambda values: {}["rain"], r"raised KeyError\('rain'\)"),
    ],
)
def test_a_fault_names_the_function_and_its_cause(change, cause):
    def faulty(config, rng, slots):
        return change(builtin_channel(config, rng, slots))

    with pytest.raises(HapsError, match=f"channel function .*faulty .*{cause}"):
        haps_env.parallel_env(channel=faulty, **SMALL).reset(seed=0)


def test_an_episode_too_large_to_hold_is_refused_before_the_call():
    recorder = Recorder()
    with pytest.raises(HapsError, match=r"GiB is free.*max_cycles"):
        haps_env.parallel_env(channel=recorder, max_cycles=10**9)
    env = haps_env.parallel_env(channel=recorder)
    env.max_cycles = 10**9
    with pytest.raises(HapsError, match=r"Recorder.*GiB is free.*max_cycles"):
        env.reset(seed=0)
    assert recorder.calls == []


@pytest.mark.parametrize("scale", [1, 1e-14])
def test_a_channel_that_is_not_in_physical_units_is_refused(scale):
    def unscaled(config, rng, slots):
        return scale * normals(rng, slots, 4, 1) * np.ones(16)

    env = haps_env.parallel_env(channel=unscaled, **SMALL)
    for _ in range(2):  # as when a notebook's cell is run again
        with pytest.raises(ValueError, match=r"unscaled .* implausible SNR"):
            env.reset(seed=0)


def test_antennas_that_are_counted_column_first_are_refused():
    def transposed(config, rng, slots):
        grid = builtin_channel(config, rng, slots).reshape(slots, 20, 4, 16)
        return grid.mT.reshape(slots, 20, 64)

    with pytest.raises(ValueError, match="transposed has another order of antennas"):
        haps_env.parallel_env(channel=transposed, array_rows=4, max_cycles=1).reset(seed=0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_user_with_zeros_is_blocked():
    def blocking(config, rng, slots):
        return builtin_channel(config, rng, slots) * np.array([0, 1, 1, 1])[:, None]

    found = score("vae-rzf", episodes=2, channel=blocking, min_rate_bps_hz=0.01, **SMALL)
    assert found["outage"] == 0.25 and np.isfinite(found["reward"])


@dataclass
class Faded:
    loss_db: float

    def __call__(self, config, rng, slots):
        return builtin_channel(config, rng, slots) * 10 ** (-self.loss_db / 20)


def test_a_channel_may_be_an_object_without_a_hash():
    configs = [make_config(channel=Faded(loss_db)) for loss_db in (0, 3)]
    assert len({*configs, configs[0].replace()}) == 2  # as the caches of tuned baselines need


def test_the_builtin_function_has_the_gain_rician_factor_and_ageing_of_the_model():
    # Right below the platform, the steering vector is all ones and the gases take 0.24 dB.
    config = make_config(coverage_radius_km=0.001, num_users=200, array_rows=4, array_cols=4)
    config = config.replace(rician_db=(6, 0, 0), antenna_gain_db=7)
    channel = builtin_channel(config, np.random.default_rng(0), 120).astype(complex)
    free_space = (299_792_458 / 28e9 / (4 * np.pi * 20e3)) ** 2
    assert np.mean(np.abs(channel) ** 2) / free_space == pytest.approx(10**0.676, rel=0.03)
    share = 1 / (1 + 10**-0.6)
    assert alignment(channel, np.ones(16)).mean() == pytest.approx(share + (1 - share) / 16, 0.02)

    # Far out, a user of speed v and heading ψ has the correlation J₀(2π T v cos ψ / λ).
    far = {"coverage_radius_km": 35, "altitude_km": 0.1, "atmosphere_km": 0, "min_speed_mps": 10}
    config = config.replace(rician_db=(-60, 0, 0), max_speed_mps=10, **far)
    channel = builtin_channel(config, np.random.default_rng(0), 52).astype(complex)
    channel /= np.sqrt(np.mean(np.abs(channel) ** 2, (0, 2), keepdims=True))
    most_rad = 2 * np.pi * 0.25e-3 * 10 * 28e9 / 299_792_458
    expected = j0(most_rad * np.cos(np.linspace(0, np.pi, 999))).mean()
    for slot in (1, 50):  # within a block of slots, and across two
        found = np.mean(channel[slot] * channel[slot - 1].conj()).real
        assert found == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("environment", [None, "urban"])
def test_the_builtin_function_is_the_conjugate_of_the_models_own_channel(environment):
    # The channel of users who stand still is the same in every slot.
    still = {"min_speed_mps": 0, "max_speed_mps": 0, "environment": environment}
    config = make_config("small", **still)
    own = Simulator.of_episodes(config, [5]).truth().channel()[0]
    given = builtin_channel(config, np.random.default_rng(5), 3)
    np.testing.assert_allclose(given[2], own.conj(), rtol=1e-3)


def test_wobble_lowers_the_alignment_of_beams_that_follow_the_geometry():
    task = {"scenario": "hotspot", "episodes": 6, "num_users": 4, "slot_ms": 2, "max_cycles": 40}
    steady = score("geometry-mrt", channel=builtin_channel, **task)
    shaken = score("geometry-mrt", channel=wobbling, **task)
    assert steady["alignment"] > 0.8 and shaken["alignment"] < steady["alignment"] - 0.2


def test_rain_lowers_the_gain_by_its_mean_fade():
    config = make_config("small", num_users=1000, coverage_radius_km=0.001)
    gains_db = [
        20 * np.log10(np.linalg.norm(channel(config, np.random.default_rng(0), 1), axis=-1)).mean()
        for channel in (builtin_channel, rainy)
    ]
    assert gains_db[0] - gains_db[1] == pytest.approx(3, abs=0.3)
