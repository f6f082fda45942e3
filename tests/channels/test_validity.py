"""Warnings for a study that has left the model."""

import re
import warnings

import numpy as np
import pytest

import haps_agents
import haps_env
from haps_env.channels import builtin_channel, validity
from haps_env.scenarios import SCENARIOS


def told(scenario="paper", **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = haps_env.parallel_env(scenario, max_cycles=20, **settings)
        env.reset(seed=0)
        env.reset(seed=1)
    return [str(it.message) for it in caught]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_no_released_scenario_has_left_the_model(scenario):
    assert told(scenario) == []


def test_the_table_of_gaseous_losses_is_that_of_itur(oracle):
    expected = np.loadtxt(oracle("p676_zenith.csv"), delimiter=",", skiprows=1, unpack=True)
    np.testing.assert_array_equal(validity._zenith_losses(), expected)


@pytest.mark.parametrize(("carrier_ghz", "zenith_db"), [(48, 1.009), (60, 157.2), (100, 0.9001)])
def test_the_advised_attenuation_gives_the_loss_of_p676(carrier_ghz, zenith_db):
    below = {"carrier_ghz": carrier_ghz, "coverage_radius_km": 0.001, "rician_db": (60, 0, 0)}
    (message,) = told(**below)
    advised = float(re.search(r"set attenuation_db_per_km = (\S+)$", message)[1])
    assert told(attenuation_db_per_km=advised, **below) == []
    config = haps_env.make_config(attenuation_db_per_km=advised, **below)
    power = np.mean(
        np.abs(builtin_channel(config, np.random.default_rng(0), 1).astype(complex)) ** 2
    )
    free_space_db = 20 * np.log10(4 * np.pi * 2e4 * carrier_ghz * 1e9 / 299_792_458)
    assert -10 * np.log10(power) - free_space_db == pytest.approx(zenith_db, abs=0.01)


def test_the_gaseous_loss_is_judged_at_the_edge_of_the_disc():
    # At 2 GHz the default is 0.206 dB too high straight up, and 0.5 dB at 2.43 times the height.
    assert told(carrier_ghz=2, coverage_radius_km=44) == []
    assert "0.0171" in told(carrier_ghz=2, coverage_radius_km=45)[0]
    assert "set attenuation_db_per_km" in told(carrier_ghz=140)[0]
    assert told(carrier_ghz=60, atmosphere_km=0) == []
    assert told(carrier_ghz=60, atmosphere_km=4)[0].endswith("attenuation_db_per_km = 39.3")


def test_isotropic_elements_are_warned_of_where_they_beat_the_aperture():
    # M = πM cos θ at a radius of √(π² − 1) times the height, which is 59.56 km.
    assert told(coverage_radius_km=59.5) == []
    (message,) = told(coverage_radius_km=59.6)
    assert "set element_pattern = '3gpp'" in message
    assert told(coverage_radius_km=100, element_pattern="3gpp") == []


def test_users_beyond_the_horizon_are_warned_of():
    assert told(coverage_radius_km=504, element_pattern="3gpp") == []
    (message,) = told(coverage_radius_km=505, element_pattern="3gpp")
    assert re.match("coverage_radius_km = 505 .* horizon, which is 504 km away", message)


def test_a_rows_note_keeps_the_warning():
    with pytest.warns(UserWarning, match="P.676"):
        (row,) = haps_agents.compare(["feedback-mrt"], "small", 2, carrier_ghz=48, max_cycles=1)
    assert row["note"].endswith("set attenuation_db_per_km = 0.504")


def cylinder(users):
    """The first `users` see 32 columns around a cylinder, and the others the flat array."""

    def channel(config, rng, slots):
        flat, index = builtin_channel(config, rng, slots), np.arange(256)
        around_rad = 2 * np.pi * (index // 8 / 32 + rng.random((users, 1)))
        phases = 8 * np.cos(around_rad) + 2.7 * (index % 8)
        flat[:, :users] = np.abs(flat[:, :users]) * np.exp(1j * phases)
        return flat

    return channel


def test_a_channel_that_no_flat_array_fits_is_warned_of_once(tmp_path):
    (message,) = told(channel=cylinder(11))
    assert "fits no flat array of 16 x 16" in message and "array_rows" in message
    recorded = cylinder(20)(haps_env.make_config(), np.random.default_rng(0), 60)
    np.savez(tmp_path / "round.npz", channel=recorded)
    (message,) = told(trace=tmp_path / "round.npz")
    assert message.startswith("the trace fits no flat array")


def test_a_few_bad_fits_blocked_users_and_a_weak_line_of_sight_are_not():
    def mostly_blocked(config, rng, slots):
        return builtin_channel(config, rng, slots) * (np.arange(20) < 3)[:, None]

    assert told(channel=cylinder(9)) == told(channel=mostly_blocked) == []
    assert told("hotspot", channel="city") == []
    assert told(channel=builtin_channel, rician_db=(0, 0, 0)) == []
