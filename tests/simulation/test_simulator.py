import gymnasium
import numpy as np
import plain_model
import pytest
from helpers import FIVE_SCENARIOS, alignment, normals
from scipy import special, stats

import haps_env
from haps_env.compute.arrays import pack
from haps_env.physics.geometry import steering_vector
from haps_env.simulation.simulator import Simulator
from haps_env.tasks.actions import transmit

# From an independent float64 model: alignment and Mbit/J at gate 0, for beams along the feedback,
# the platform's steering vector and the exact one.
REFERENCE = {
    "paper": [(0.528, 5.40), (0.910, 8.14), (0.910, 8.14)],
    "small": [(0.663, 4.29), (0.889, 5.37), (0.915, 5.43)],
    "terminal": [(0.528, 23.6), (0.592, 26.3), (0.910, 32.0)],
    "hotspot": [(0.606, 16.6), (0.843, 17.9), (0.952, 18.9)],
    "dense": [(0.528, 39.6), (0.806, 54.2), (0.910, 58.4)],
}


def history(slots, seeds=1, **settings):
    """True channels, reports and ages over time, and the simulator."""
    simulator = Simulator.of_episodes(haps_env.make_config("small", **settings), range(seeds))
    rows = []
    for _ in range(slots):
        known = simulator.knowledge
        rows.append((simulator.truth().fading.copy(), known.report.copy(), known.age_slots))
        simulator.advance()
    return *map(np.array, zip(*rows, strict=True)), simulator


@pytest.mark.parametrize("scenario", FIVE_SCENARIOS)
def test_reference_results_come_out_within_3_percent(scenario):
    config, measured = haps_env.make_config(scenario), []
    episodes = 1000 // config.num_users
    for batch in range(10):
        simulator = Simulator.of_episodes(config, range(batch * episodes, (batch + 1) * episodes))
        known, truth = simulator.knowledge, simulator.truth()
        steering = [steering_vector(it.cosines, config.array_shape) for it in (known, truth)]
        for beams in (known.report, *steering):
            actions = pack(beams, np.zeros((episodes, config.num_users, 1), np.float32))
            efficiency = transmit(config, truth, actions).energy_efficiency_mbit_j
            measured.append((alignment(beams, truth.fading).mean(), efficiency.mean()))
    found = np.reshape(measured, (10, 3, 2)).mean(0)
    np.testing.assert_allclose(found, REFERENCE[scenario], rtol=0.03)


def test_users_are_uniform_on_the_disc():
    cosines = history(1, 5, num_users=1000, array_rows=1, array_cols=1)[-1].truth().cosines
    squared = (cosines**2).sum(-1).ravel()
    assert stats.kstest(20**2 * squared / (1 - squared) / 30**2, "uniform").pvalue > 0.01
    azimuth = np.arctan2(cosines[..., 1], cosines[..., 0]).ravel()
    assert stats.kstest(azimuth, "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01


def test_line_of_sight_has_the_papers_phase_and_doppler_sets_the_correlation():
    fading, _, _, simulator = history(2, rician_db=(60, 0, 0), min_speed_mps=10, num_users=50)
    # The line of sight turns by 2π f_D Tₛ in a slot, and α is J₀ of that same angle.
    turn = np.angle(np.sum(fading[1] * fading[0].conj(), -1))
    np.testing.assert_allclose(simulator.knowledge.correlation, special.j0(turn), atol=2e-3)
    cosines = simulator.truth().cosines[0, 0]
    elevation, azimuth = np.arccos(np.hypot(*cosines)), np.arctan2(cosines[1], cosines[0])
    slant_m = 20e3 / np.sin(elevation)
    phase = np.exp(-2j * np.pi * 28e9 * slant_m / plain_model.LIGHT_MPS)
    expected = phase * plain_model.steering(elevation, azimuth, 4, 4)
    np.testing.assert_allclose(simulator.truth().fading[0, 0], expected, atol=2e-3)


def test_scatter_is_gauss_markov_across_every_block_of_slots():
    fading, _, _, simulator = history(70, 40, rician_db=(-60, 0, 0), array_rows=16)
    alpha = simulator.knowledge.correlation[..., None]
    scatter = fading * 8
    innovation = (scatter[1:] - alpha * scatter[:-1]) / np.sqrt(1 - alpha**2)
    innovation = innovation[:, alpha[..., 0] < 0.99]  # the faint line of sight would show
    np.testing.assert_allclose(np.mean(np.abs(innovation) ** 2, axis=(1, 2)), 1, atol=0.05)
    np.testing.assert_allclose(np.mean(np.abs(scatter) ** 2, axis=(1, 2, 3)), 1, atol=0.05)
    assert stats.kstest(np.abs(innovation[::7]).ravel() ** 2, "expon").pvalue > 0.001
    for lag in (1, 5, 20):
        found = np.mean(scatter[lag:] * scatter[:-lag].conj()).real
        assert found == pytest.approx(np.mean(alpha**lag), abs=0.02)


@pytest.mark.parametrize("delay", [0, 1, 3, 4, 6, 50])
def test_a_clean_report_is_the_direction_of_its_real_age_ago(delay):
    clean = {"rician_db": (60, 0, 0), "feedback_bits": 1000, "estimation_noise": 0}
    # Fast users close below the platform, so that the direction differs from slot to slot.
    moving = {
        "altitude_km": 0.1,
        "coverage_radius_km": 0.1,
        "min_speed_mps": 400,
        "max_speed_mps": 500,
    }
    fading, reports, ages, _ = history(
        120, 2, slot_ms=10, feedback_delay_ms=10 * delay, packet_loss=0.3, **clean, **moving
    )
    slot, env, user = np.nonzero(np.arange(120)[:, None, None] >= ages)
    sent = slot - ages[slot, env, user]
    assert ages.min() == delay and ages.max() > delay + 2
    assert alignment(reports[slot, env, user], fading[sent, env, user]).min() > 0.9999
    assert np.median(alignment(reports[slot, env, user], fading[sent - 1, env, user])) < 0.999


def test_losses_are_bernoulli_and_slot_0_is_like_any_other():
    _, reports, ages, _ = history(60, 10, num_users=500, packet_loss=0.4)
    lost = ages - 20
    for slot in (0, 1, 11, 51, 59):
        counts = np.bincount(np.minimum(lost[slot], 4).ravel())
        expected = np.append(0.6 * 0.4 ** np.arange(4), 0.4**4) * counts.sum()
        assert stats.chisquare(counts, expected).pvalue > 0.001
    np.testing.assert_array_equal((reports[1:] == reports[:-1]).all(-1), lost[1:] > 0)


@pytest.mark.parametrize("slot", [0, 3, 11])
def test_alignment_of_reports_is_distributed_as_in_the_plain_model(slot):
    slow = {
        "max_speed_mps": 8,
        "rician_db": (0, 0, 0),
        "feedback_delay_ms": 1.5,
        "packet_loss": 0.5,
    }
    fading, reports, ages, simulator = history(slot + 1, 20, num_users=1000, **slow)
    rng, alpha = np.random.default_rng(0), simulator.knowledge.correlation.reshape(-1, 1)
    # The line of sight turns by the angle whose J₀ is α, which is below J₀'s first zero here.
    angles = np.linspace(2.4, 0, 10_000)
    turn = np.interp(alpha, special.j0(angles), angles)
    age = 5 + rng.geometric(0.5, alpha.shape)
    old = normals(rng, len(alpha), 16)
    new = alpha**age * old + np.sqrt(1 - alpha ** (2 * age)) * normals(rng, *old.shape)
    report = plain_model.report(rng, plain_model.normalised(1 + old), 0.5 + 0.5 / 8, 0.001)
    expected = alignment(report, np.exp(1j * turn * age) + new)
    assert stats.ks_2samp(alignment(reports[-1], fading[-1]).ravel(), expected).pvalue > 0.001
    assert ages.min() == 6


def test_pointing_error_is_in_the_platforms_cosines_and_not_in_the_channel():
    exact, erring = (history(1, 3, num_users=1000, pointing_error_deg=it) for it in (0, 2))
    np.testing.assert_array_equal(exact[0], erring[0])
    error = erring[-1].knowledge.cosines - exact[-1].knowledge.cosines
    assert stats.kstest(error.ravel() / np.radians(2), "norm").pvalue > 0.01


def test_actions_change_nothing_in_the_future_but_the_previous_sinr():
    envs = [gymnasium.make("haps/Small-v0") for _ in range(2)]
    for index, env in enumerate(envs):
        env.reset(seed=3)
        env.action_space.seed(index)
    for _ in range(10):
        (first, *_, info), (second, *_) = (env.step(env.action_space.sample()) for env in envs)
        np.testing.assert_array_equal(np.delete(first, -2, axis=1), np.delete(second, -2, axis=1))
        np.testing.assert_allclose(first[:, -2], np.log10(1 + info["sinr"]), rtol=1e-5)
        assert not np.array_equal(first, second)


@pytest.mark.parametrize(
    "settings",
    [
        *({"slot_ms": 1, "feedback_delay_ms": delay} for delay in (0, 1, 9, 49, 50, 103)),
        {"environment": "urban"},
        {"num_users": 3, "array_rows": 3, "array_cols": 3},
    ],
)
def test_looking_ahead_gives_the_episode_of_one_slot_at_a_time(settings, monkeypatch):
    def episode(**changes):
        return history(112, 2, packet_loss=0.3, **settings, **changes)[:3]

    found = [episode(), episode(max_cycles=13)]  # the second plays on past its end
    for choices in ((5,), (2,), ()):
        monkeypatch.setattr("haps_env.simulation.simulator._AHEAD_CHOICES", choices)
        found.append(episode())
    for other in found[:-1]:
        for ours, slot_by_slot in zip(other, found[-1], strict=True):
            np.testing.assert_array_equal(ours, slot_by_slot)


def test_numpys_buffer_size_is_left_as_it_was():
    with np.errstate():
        np.setbufsize(4096)
        history(12)
        assert np.getbufsize() == 4096
