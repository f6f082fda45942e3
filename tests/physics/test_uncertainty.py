import gymnasium
import numpy as np
import pytest
from helpers import FIVE_SCENARIOS, alignment, direction, normals
from plain_model import normalised
from scipy import stats

from haps_env.physics import uncertainty
from haps_env.physics.covariance import Covariance, chi2_radius_squared, tangent_part


@pytest.fixture
def covariance():
    rng = np.random.default_rng(0)
    estimate = normalised(normals(rng, 5, 12))
    factors = tangent_part(estimate[:, None], normals(rng, 5, 2, 12))
    return Covariance(estimate, rng.uniform(1, 2, 5), factors)


def test_low_rank_forms_agree_with_the_dense_matrix(covariance):
    dense, estimate = covariance.dense(), covariance.direction
    true = normalised(normals(np.random.default_rng(1), 5, 12))
    trace = np.trace(dense, axis1=1, axis2=2).real
    np.testing.assert_allclose(covariance.trace(), trace)
    np.testing.assert_allclose(dense @ estimate[..., None], 0, atol=1e-12)
    error = true - estimate * np.sum(estimate.conj() * true, -1, keepdims=True)
    solved = np.linalg.solve(dense + 1e-9 * np.eye(12), error[..., None])[..., 0]
    np.testing.assert_allclose(
        covariance.distance_squared(true), np.vecdot(error, solved).real, 1e-5
    )


def test_the_error_is_blind_to_a_common_phase(covariance):
    true = normalised(normals(np.random.default_rng(1), 5, 12))
    np.testing.assert_allclose(*[covariance.distance_squared(true * it) for it in (1, np.exp(2j))])
    np.testing.assert_allclose(covariance.distance_squared(1j * covariance.direction), 0, atol=1e-9)


@pytest.mark.parametrize("level", [0.9, 0.95, 0.99])
def test_half_the_chi_squared_quantile_covers_complex_errors_and_the_whole_overcovers(level):
    radius = chi2_radius_squared(255, level)
    assert radius == pytest.approx(stats.chi2.ppf(level, 2 * 255) / 2)
    distance = np.sum(np.abs(normals(np.random.default_rng(0), 10_000, 255)) ** 2, -1)
    assert np.mean(distance <= radius) == pytest.approx(level, abs=0.01)
    assert (distance <= 2 * radius).all()


@pytest.mark.parametrize("scenario", FIVE_SCENARIOS)
def test_observed_trace_is_within_20_percent_of_the_measured_error(scenario):
    env = gymnasium.make_vec(f"haps/{scenario.capitalize()}-v0", 500 if scenario == "small" else 20)
    seen, _ = env.reset(seed=0)
    error = 1 - alignment(direction(seen), env.true_channel).mean()
    assert seen[..., -4].mean() == pytest.approx(error, rel=0.2)
    np.testing.assert_allclose(env.covariance().trace(), seen[..., -4], rtol=1e-4)
    expected = uncertainty.report_misalignment(env.config, env.knowledge).mean()
    assert expected == pytest.approx(error, rel=0.03)


def test_uncertainty_grows_while_reports_are_lost():
    env = gymnasium.make("haps/Small-v0", packet_loss=0.5, max_speed_mps=2, feedback_delay_ms=0)
    before, grown = env.reset(seed=0)[0], 0
    for _ in range(20):
        seen = env.step(env.action_space.sample())[0]
        lost = (seen[:, :-4] == before[:, :-4]).all(-1)
        assert (seen[lost, -4] >= before[lost, -4]).all()
        before, grown = seen, grown + (seen[lost, -4] > before[lost, -4]).sum()
    assert grown > 20
