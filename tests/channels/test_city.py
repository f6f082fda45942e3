"""The shipped table of ray-traced links, and the channel function that draws from it."""

import warnings
from importlib.resources import files

import numpy as np
import pytest
from scipy import stats

from haps_agents.baselines import score
from haps_env import HapsError, make_config
from haps_env.channels import city
from haps_env.config import MAX_USERS
from haps_env.parts.names import part_name

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PATH = files("haps_env.channels") / "city_paths.npz"
TABLE = dict(np.load(PATH, allow_pickle=False))
WAVELENGTH_M = 299_792_458 / 28e9


def channel_of(slots=3, **settings):
    return city(make_config("hotspot", **settings), np.random.default_rng(0), slots)


def sine_of_elevation(table):
    return np.sqrt(1 - table["u"][:, 0] ** 2 - table["v"][:, 0] ** 2)


def test_the_table_is_small_and_has_a_link_with_a_path_for_the_most_users():
    assert len(PATH.read_bytes()) < 300_000
    assert len(TABLE["los"]) == 1200 >= MAX_USERS and TABLE["amplitude"][:, 0].all()
    assert part_name(city) == "haps_env.channels:city"


def test_a_direct_path_has_the_free_space_loss_and_a_doppler_shift_within_the_speed():
    seen = TABLE["los"]
    sine = sine_of_elevation(TABLE)[seen]
    direct = np.abs(TABLE["amplitude"][seen, 0])
    assert np.mean(np.isclose(direct, WAVELENGTH_M * sine / (4 * np.pi * 20e3), 1e-3, 0)) > 0.99
    assert sine.min() > 20 / np.hypot(20, 8.05)
    most_hz = TABLE["speed_mps"] / WAVELENGTH_M
    assert (np.abs(TABLE["doppler_hz"]) <= 1.001 * most_hz[:, None]).all()


def features(table):
    seen, size = table["los"], np.abs(table["amplitude"]).astype(float)
    return {
        "direction": sine_of_elevation(table),
        "doppler": table["doppler_hz"][seen, 0],
        "ground bounce": (size[:, 1] / size[:, 0])[seen],
        "power in shadow": np.linalg.norm(size[~seen], axis=-1),
    }, 20 * np.log10(np.median(np.linalg.norm(size[seen], axis=-1)))


def test_the_links_are_distributed_like_those_of_a_separate_run_of_sionna_rt(oracle):
    reference = np.load(oracle("city_paths.npz"))
    (ours, our_power_db), (theirs, their_power_db) = features(TABLE), features(reference)
    for name, values in ours.items():
        assert stats.ks_2samp(values, theirs[name]).pvalue > 0.01, name
    assert our_power_db == pytest.approx(their_power_db, abs=0.15)
    assert TABLE["los"].mean() == pytest.approx(reference["los"].mean(), abs=0.1)


def test_each_user_is_the_sum_of_the_paths_of_a_link_of_its_own():
    found = channel_of(num_users=1024, array_rows=2, array_cols=3, slot_ms=2)
    expected = np.zeros((3, 1200, 6), complex)
    for slot, row, column in np.ndindex(3, 2, 3):
        turns = (TABLE["u"] * row + TABLE["v"] * column) / 2 + TABLE["doppler_hz"] * 2e-3 * slot
        paths = TABLE["amplitude"] * np.exp(2j * np.pi * turns)
        expected[slot, :, 3 * row + column] = paths.sum(-1)
    expected *= 10 ** ((15 - 0.24 / sine_of_elevation(TABLE)[:, None]) / 20)
    links = np.abs(found[0, :, :1] / expected[0, :, 0] - 1).argmin(-1)
    assert len(set(links)) == 1024
    scale = np.abs(expected[:, links]).max((0, 2), keepdims=True)
    np.testing.assert_allclose(found / scale, expected[:, links] / scale, atol=1e-4)


def test_the_speeds_scale_the_doppler_shifts():
    still = channel_of(min_speed_mps=0, max_speed_mps=0)
    np.testing.assert_array_equal(still[2], still[0])
    twice = channel_of(min_speed_mps=2, max_speed_mps=40)
    np.testing.assert_allclose(twice[1], channel_of()[2], atol=1e-12)


@pytest.mark.parametrize("name", ["carrier_ghz", "altitude_km", "coverage_radius_km"])
def test_what_the_table_fixes_cannot_be_set(name):
    with pytest.raises(HapsError, match=f"city: {name} = 2, but the city was traced at"):
        score("feedback-mrt", "hotspot", episodes=1, channel=city, **{name: 2})


@pytest.mark.parametrize("setting", [{"environment": "urban"}, {"rician_db": (20, 0, 0)}])
def test_a_setting_of_the_model_that_the_city_replaces_brings_a_warning(setting):
    with pytest.warns(UserWarning, match=f"{next(iter(setting))} has no effect on the city"):
        channel_of(**setting)


@pytest.mark.parametrize("scenario", ["hotspot", "xr", "xr-busy", "xr-fading"])
def test_the_vae_finds_the_citys_users_in_each_scenario_of_its_radius(scenario):
    warnings.filterwarnings("ignore", "environment has no effect on the city")  # of xr-fading
    found = score("vae-mrt", scenario, episodes=2, channel=city, max_cycles=20)
    assert found["alignment"] > 0.9 and np.isfinite(found["reward"])
