import gymnasium
import numpy as np
import pytest
from helpers import alignment, normals
from plain_model import normalised, steering
from scipy import stats

import haps_env
from haps_env import Estimate, HapsError
from haps_env.physics.belief import Belief
from haps_env.physics.covariance import Covariance

CASES = [("hotspot", None), ("hotspot", 4), ("terminal", None), ("suburban", None)]


def slopes_of(direction, shape):
    """Unit vectors [..., 2, M] along which a steering vector moves as its cosines do."""
    places = np.indices(shape).reshape(2, -1)
    moved = direction[..., None, :] * (places - places.mean(-1, keepdims=True))
    return normalised(
        moved - direction[..., None, :] * np.vecdot(direction[..., None, :], moved)[..., None]
    )


@pytest.mark.parametrize(("scenario", "codebook"), CASES)
@pytest.mark.parametrize("estimator", ["vae", "track"])
def test_the_stated_tilt_is_within_30_percent_of_the_measured_one(scenario, codebook, estimator):
    name, settings = f"haps/{scenario.capitalize()}-v0", {"codebook_oversampling": codebook}
    env = gymnasium.make_vec(name, 100, **settings, **{estimator: True})
    env.reset(seed=0)
    stated, true = env.covariance(), normalised(env.unwrapped.true_channel)
    slopes = slopes_of(stated.direction, (16, 16))
    measured = np.sum(np.abs(np.vecdot(slopes, true[..., None, :])) ** 2, -1)
    assert stated.tilt().mean() == pytest.approx(measured.mean(), rel=0.3)


def test_the_covariance_puts_its_tilt_along_the_derivatives():
    direction = steering(0.8, 1, 4, 6)
    found = Covariance.of(Estimate(direction, np.array(0.02), 1.0, np.array(0.5)), (4, 6))
    slopes = slopes_of(direction, (4, 6))
    along = np.trace(slopes.conj() @ found.dense() @ slopes.T).real
    assert along == pytest.approx(0.01 + 0.01 * 2 / 23, rel=0.01)
    assert (found.tilt(), found.trace()) == pytest.approx((along, 0.02))


def belief(error, tilt_share, fading_share=0.0):
    parts = (np.array([it]) for it in (steering(0.8, 1, 4, 6), error, 3.0, tilt_share))
    return Belief(Estimate(*parts), np.array([fading_share]), (4, 6))


@pytest.mark.parametrize("tilt_share", [0, 0.5, 1])
def test_draws_have_the_gain_the_error_and_the_covariance_of_their_estimate(tilt_share):
    known = belief(0.04, tilt_share)
    h = known.draws(40_000, np.random.default_rng(0))[:, 0].conj().astype(complex)
    direction = known.estimate.direction[0]
    assert np.mean(np.sum(np.abs(h) ** 2, -1)) == pytest.approx(3, rel=0.01)
    assert 1 - alignment(direction, h).mean() == pytest.approx(0.04, rel=0.06)
    across = (h - direction * np.vecdot(direction, h)[:, None]) / 3**0.5
    stated = Covariance.of(known.estimate, (4, 6)).dense()[0]
    assert np.linalg.norm(across.T @ across.conj() / len(h) - stated) < 0.07 * np.linalg.norm(
        stated
    )


def test_fading_is_rician():

    h = belief(0, 0, fading_share=0.2).draws(5000, np.random.default_rng(0))
    size = np.linalg.norm(h[:, 0], axis=-1) / 3**0.5
    assert stats.kstest(size, stats.rice(8**0.5, scale=0.1**0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("count", [3, 30])
def test_draws_through_beams_are_distributed_as_the_whole_ones(count):
    rng, known = np.random.default_rng(0), belief(0.3, 0.5, 0.1)
    beams = normals(rng, count, 24)
    direct, whole = known.draws(40_000, rng, beams)[:, 0], known.draws(40_000, rng)[:, 0] @ beams.T
    first, second = (it.T @ it.conj() for it in (direct, whole))
    assert np.linalg.norm(first - second) < 0.03 * np.linalg.norm(second)


def own_estimator(share):
    return lambda known: Estimate(known.report, 0 * known.gain + 0.01, known.gain, share)


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_a_users_estimator_may_say_how_much_is_a_tilt(share):
    env = haps_env.wrappers.EstimatedObservation(
        haps_env.parallel_env("small", codebook_oversampling=4), own_estimator(share)
    )
    env.reset(seed=0)
    np.testing.assert_allclose(env.covariance().tilt(), 0.01 * (share or 2 / 15), rtol=0.01)


@pytest.mark.parametrize("share", [-0.1, 1.1, np.nan, np.zeros(7)])
def test_a_tilt_share_that_is_no_share_is_refused(share):
    with pytest.raises(HapsError, match="tilt_share"):
        haps_env.wrappers.EstimatedObservation(
            haps_env.parallel_env("small"), own_estimator(share)
        ).reset(seed=0)
