import numpy as np
import plain_model
import pytest
import torch
from helpers import alignment, normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import haps_env
from haps_env.compute.normals import complex_normal
from haps_env.physics import channel, feedback, geometry, link

PAPER = haps_env.make_config()
SEEDS = st.integers(0, 2**32)


def cosines(elevation, azimuth):
    return np.cos(elevation)[..., None] * np.stack([np.cos(azimuth), np.sin(azimuth)], -1)


def play(actions, seed=0, scenario="small"):
    env = haps_env.parallel_env(scenario)
    env.reset(seed=seed)
    true = env.unwrapped.true_channel
    _, rewards, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    columns = {key: np.array([it[key] for it in infos.values()]) for key in infos["user_0"]}
    return env.unwrapped.config, true, np.array(list(rewards.values())), columns


def test_noise_is_the_papers_minus_94_dbm():
    assert 10 * np.log10(PAPER.noise_w * 1e3) == pytest.approx(-94)


def test_steering_vector_follows_the_papers_element_order():
    found = geometry.steering_vector(cosines(np.array(0.7), np.array(2.0)), (3, 5))
    np.testing.assert_allclose(found, plain_model.steering(0.7, 2.0, 3, 5), atol=1e-6)


def test_steering_vectors_agree_with_sionna(oracle):
    data = np.load(oracle("sionna_oracle.npz"))
    found = geometry.steering_vector(cosines(data["elevation_rad"], data["azimuth_rad"]), (16, 16))
    np.testing.assert_allclose(alignment(found, data["steering"]), 1, atol=1e-6)


def test_gas_loss_is_within_3_percent_of_itu_r_p676(oracle):
    table = np.genfromtxt(oracle("p676.csv"), delimiter=",", names=True)
    table = table[table["freq_ghz"] == 28]
    found = channel.gas_loss_db(PAPER, np.radians(table["elevation_deg"]))
    np.testing.assert_allclose(found, table["atten_to_20km_db"], rtol=0.03)


def test_gain_at_nadir_is_friis_less_the_gases_times_the_antennas():
    expected_db = -(92.448 + 20 * np.log10(28 * 20)) - 0.24 + 10 * np.log10(256)
    found = channel.channel_gain(PAPER, np.array(20e3), np.array(np.pi / 2))
    assert 10 * np.log10(found) == pytest.approx(expected_db, abs=0.002)


def test_rician_factor_is_10_db_at_45_degrees():
    assert channel.rician_factor(PAPER, np.array(np.pi / 4)) == pytest.approx(10)


@pytest.mark.parametrize(
    ("delay", "slot", "slots"), [(0.07, 0.01, 7), (5, 0.25, 20), (0.3, 0.25, 2)]
)
def test_a_whole_number_of_slots_is_that_number(delay, slot, slots):
    assert haps_env.make_config(feedback_delay_ms=delay, slot_ms=slot).delay_slots == slots


def test_users_turn_back_at_the_edge():
    found = geometry.travel(np.array(3j), np.array(1 + 0j), np.array([-5, 0, 4, 6, 13, 16]), 5.0)
    np.testing.assert_allclose(found, np.array([-3, 0, 4, 2, -3, 0]) + 3j, atol=1e-9)


def test_fit_recovers_the_direction_of_a_steering_vector():
    true = np.random.default_rng(0).uniform(-0.9, 0.9, (50, 2))
    found = geometry.fit_cosines(geometry.steering_vector(true, (8, 16))[:, None], (8, 16))
    np.testing.assert_allclose(found, true, atol=1e-3)


def test_fast_normals_are_gaussian_into_the_tails_and_independent():
    draws = complex_normal([np.random.Generator(np.random.SFC64(0))], 1000, (4000,)).ravel()
    for part in (draws.real, draws.imag):
        assert stats.kstest(part[:200_000] * np.sqrt(2), "norm").pvalue > 0.01
        for edge in (3, 4, 4.5):
            beyond = int((np.abs(part) * np.sqrt(2) > edge).sum())
            assert stats.binomtest(beyond, len(part), 2 * stats.norm.sf(edge)).pvalue > 0.001
    power = np.abs(draws) ** 2 - 1
    products = (draws * draws, draws[1:] * draws[:-1].conj(), power[1:] * power[:-1], power * draws)
    assert all(abs(it.mean(dtype=complex)) < 5 / np.sqrt(len(draws)) for it in products)


@pytest.mark.parametrize(("cols", "noise"), [(2, 0.2), (16, 0.01), (64, 0.001), (16, 0)])
def test_one_merged_draw_gives_the_reports_of_the_papers_two(cols, noise):
    config = haps_env.make_config(array_rows=1, array_cols=cols, estimation_noise=noise)
    rng, count, variance = np.random.default_rng(0), 40_000, 0.2
    g = np.tile(plain_model.normalised(normals(rng, cols)), (count, 1))
    mix = feedback.report_mix(
        config, variance, rng.standard_normal((3, count)), rng.standard_gamma(cols - 1.5, count)
    )
    fast = np.empty(g.shape, np.complex64)
    feedback.make_report((3 * g).astype("F"), normals(rng, *g.shape).astype("F"), *mix, fast)
    plain = plain_model.report(rng, g, variance, noise)
    np.testing.assert_allclose(np.linalg.norm(fast, axis=-1), 1, atol=1e-4)
    for probe in (g[0], normals(rng, cols)):
        for part in (np.real, np.imag, np.abs):
            found, expected = (part(it @ probe.conj()).round(4) + 0.0 for it in (fast, plain))
            assert stats.ks_2samp(found, expected).pvalue > 0.001
            tails = [np.quantile(it, [0.002, 0.998]) for it in (found, expected)]
            np.testing.assert_allclose(*tails, atol=0.3 * expected.std() + 2e-4)


@given(SEEDS, st.sampled_from(["small", "paper", "hotspot"]))
def test_a_step_matches_the_plain_equations(seed, scenario):
    config = haps_env.make_config(scenario)
    actions = np.random.default_rng(seed).normal(
        size=(config.num_users, 2 * config.num_antennas + 1)
    )
    _, true, rewards, info = play(actions.astype(np.float32), seed, scenario)
    sinr, power, efficiency, expected = plain_model.slot(config, true, actions)
    np.testing.assert_allclose(info["sinr"], sinr, rtol=2e-3, atol=1e-9)
    np.testing.assert_allclose(info["power_w"], power, rtol=1e-5)
    np.testing.assert_allclose(info["energy_efficiency_mbit_j"], efficiency, rtol=1e-4)
    np.testing.assert_allclose(info["rate_mbps"], 100 * np.log2(1 + sinr), rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(rewards, expected, atol=1e-3)
    np.testing.assert_array_equal(info["outage"], info["sinr"] < config.min_sinr)
    assert info["power_w"].sum() <= config.max_power_w * (1 + 1e-12)


@given(SEEDS, st.sampled_from([1e-200, 1e-25, 1e-3, 1e25, 1e200]))
def test_a_beams_common_phase_and_scale_have_no_effect(seed, scale):
    rng = np.random.default_rng(seed)
    beams, gates = normals(rng, 4, 16), rng.uniform(-1, 1, (4, 1))
    turned = scale * beams * np.exp(2j * np.pi * rng.random((4, 1)))
    rewards = [play(np.hstack([it.real, it.imag, gates]), seed)[2] for it in (beams, turned)]
    np.testing.assert_allclose(*rewards, atol=1e-4)


def test_gate_zero_is_close_to_an_equal_share():
    power = link.beam_powers(PAPER, np.zeros(20))
    np.testing.assert_allclose(power, 40 / 21)
    assert link.beam_powers(PAPER, -np.ones(20)).sum() < 0.01 * 40


def test_a_zero_direction_switches_its_beam_off():
    actions = np.ones((4, 33), np.float32)
    actions[1, :-1] = 0
    info = play(actions)[3]
    np.testing.assert_allclose(info["power_w"], [40 / 3, 0, 40 / 3, 40 / 3])
    assert info["sinr"][1] == 0


def test_torch_gives_the_same_precoders_and_their_true_gradient():
    config = haps_env.make_config("small", array_rows=1, array_cols=2)
    actions = np.random.default_rng(0).uniform(0.1, 0.9, (4, 5))  # over budget: projected
    tensor = torch.tensor(actions, requires_grad=True)
    found = link.precoders(config, tensor).detach().numpy()
    np.testing.assert_allclose(found, link.precoders(config, actions))
    assert np.sum(np.abs(found) ** 2) == pytest.approx(40)
    assert torch.autograd.gradcheck(lambda it: link.precoders(config, it), tensor)
