"""The model is right where it plays, and refuses the rest."""

import warnings

import numpy as np
import pytest

import haps_agents
import haps_env
from haps_agents.baselines import score
from haps_env import HapsError, make_config
from haps_env.channels import builtin_channel
from haps_env.physics.gas import gas_loss_db
from haps_env.scenarios import SCENARIOS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def notes(scenario="paper", **settings):
    return score("feedback-mrt", scenario, 1, max_cycles=1, **settings).notes


def channel_of(**settings):
    """[user, antenna], with no scatter."""
    config = make_config(rician_db=(60, 0, 0), **settings)
    return builtin_channel(config, np.random.default_rng(0), 1)[0].astype(complex)


def over_free_space_db(channel, carrier_ghz=28, slant_m=2e4):
    free_space_db = 20 * np.log10(4 * np.pi * slant_m * carrier_ghz * 1e9 / 299_792_458)
    return 10 * np.log10(np.mean(abs(channel) ** 2, -1)) + free_space_db


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_no_scenario_is_warned_of(scenario):
    with warnings.catch_warnings(record=True, action="always") as caught:
        haps_env.parallel_env(scenario).reset(seed=0)
    assert caught == []


def test_the_gaseous_loss_is_that_of_itur_at_every_carrier(oracle):
    table = np.loadtxt(oracle("p676_fine.csv"), delimiter=",", skiprows=1)
    table = table[table[:, 0] != 28]
    found = [gas_loss_db(make_config(carrier_ghz=ghz), np.pi / 2) for ghz in table[:, 0]]
    np.testing.assert_allclose(found, table[:, 1])


@pytest.mark.parametrize(
    ("carrier_ghz", "settings", "zenith_db"),
    [
        (2, {}, 0.034),
        (28, {}, 0.24),
        (48, {}, 1.009),
        (60, {}, 157.2),
        (60, {"atmosphere_km": 0}, 0),
        (60, {"attenuation_db_per_km": 0.12}, 0.24),
        (140, {"attenuation_db_per_km": 1}, 2),
    ],
)
def test_the_gaseous_loss_follows_the_carrier_unless_it_is_set(carrier_ghz, settings, zenith_db):
    channel = channel_of(carrier_ghz=carrier_ghz, coverage_radius_km=0.001, **settings)
    np.testing.assert_allclose(over_free_space_db(channel, carrier_ghz), -zenith_db, atol=0.003)


def test_a_carrier_beyond_the_table_needs_its_attenuation():
    with pytest.raises(HapsError, match="ends at 100 GHz; set attenuation_db_per_km"):
        haps_env.parallel_env(carrier_ghz=140)


def test_isotropic_elements_gain_no_more_than_their_aperture():
    channel = channel_of(coverage_radius_km=120, num_users=100, atmosphere_km=0)
    grid = channel.reshape(-1, 16, 16)
    v = np.angle((grid[..., 1:] * grid[..., :-1].conj()).sum((1, 2))) / np.pi
    u = np.angle((grid[:, 1:] * grid[:, :-1].conj()).sum((1, 2))) / np.pi
    cosine = np.sqrt(1 - u**2 - v**2)
    expected_db = 10 * np.log10(np.minimum(np.pi * cosine, 1))
    assert expected_db.min() < -2 and expected_db.max() == 0
    np.testing.assert_allclose(
        over_free_space_db(channel, 28, 2e4 / cosine), expected_db, atol=0.02
    )


def test_the_pattern_brings_its_peak_of_5_dbi():
    channel = channel_of(coverage_radius_km=0.001, atmosphere_km=0, element_pattern="3gpp")
    np.testing.assert_allclose(over_free_space_db(channel), 5, atol=0.003)


def test_users_beyond_the_horizon_are_refused():
    haps_env.parallel_env(coverage_radius_km=504)
    with pytest.raises(HapsError, match=r"coverage_radius_km = 505 .* horizon, which is 504 km"):
        haps_env.parallel_env(coverage_radius_km=505)


def test_a_carrier_between_3gpps_bands_is_in_the_rows_note():
    (row,) = haps_agents.compare(["feedback-mrt"], "suburban", 1, carrier_ghz=12, max_cycles=1)
    assert (
        row["note"] == "3GPP has no tables for 12 GHz, so those of Ka band (19 to 40 GHz) are used"
    )
    assert notes("suburban", carrier_ghz=2) == notes(carrier_ghz=12) == []


@pytest.mark.parametrize(("bits", "alignment"), [(15, 0), (16, 0.523), (45, 0.875), (1024, 1)])
def test_from_a_bit_for_each_antenna_on_a_report_holds_the_scatter_too(bits, alignment):
    # With no line of sight and no ageing, the alignment is 1 − 2^(−B / 15).
    exact = {"rician_db": (-60, 0, 0), "feedback_delay_ms": 0, "estimation_noise": 0}
    found = score(
        "feedback-mrt", "small", 2, max_cycles=1, packet_loss=0, feedback_bits=bits, **exact
    )
    assert found["alignment"] == pytest.approx(alignment, abs=1e-3)


def test_the_terminal_keeps_the_papers_quantiser_where_that_is_better():
    exact = {"rician_db": (10, 0, 0), "feedback_delay_ms": 0, "estimation_noise": 0}
    found = score(
        "feedback-mrt", "small", 2, max_cycles=1, packet_loss=0, feedback_bits=16, **exact
    )
    assert found["alignment"] == pytest.approx(10 / 11 * (1 - 2**-8), abs=1e-4)


def cylinder(users):
    """The first `users` see 32 columns around a cylinder, and the others the flat array."""

    def channel(config, rng, slots):
        flat, index = builtin_channel(config, rng, slots), np.arange(256)
        around_rad = 2 * np.pi * (index // 8 / 32 + rng.random((users, 1)))
        phases = 8 * np.cos(around_rad) + 2.7 * (index % 8)
        flat[:, :users] = np.abs(flat[:, :users]) * np.exp(1j * phases)
        return flat

    return channel


def test_a_channel_that_no_flat_array_fits_is_in_the_note(tmp_path):
    recorded = cylinder(20)(make_config(), np.random.default_rng(0), 120)
    np.savez(tmp_path / "round.npz", channel=recorded)
    for source in ({"channel": cylinder(11)}, {"trace": tmp_path / "round.npz"}):
        assert "fit no steering vector of a flat array of 16 x 16" in notes(**source)[0]


def test_a_few_bad_fits_blocked_users_and_a_weak_line_of_sight_are_not():
    def mostly_blocked(config, rng, slots):
        return builtin_channel(config, rng, slots) * (np.arange(20) < 3)[:, None]

    assert notes(channel=cylinder(9)) == notes("hotspot", channel="city") == []
    assert notes(channel=builtin_channel, rician_db=(0, 0, 0)) == []
    (note,) = notes(channel=mostly_blocked)
    assert note == "in 85% of the users' slots the channel is zero, so they are blocked"


def test_a_function_with_a_true_but_extreme_loss_is_not_taken_for_wrong_units():
    for settings in ({"carrier_ghz": 60}, {"antenna_gain_db": 80}):
        assert notes(channel=builtin_channel, **settings) == []
