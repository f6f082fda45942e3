"""Fresh frames and draws have the distributions of live ones."""

import numpy as np
import pytest
from scipy import stats

from haps_env import make_config
from haps_env.compute.inverse import inverse
from haps_env.stored import luck
from haps_env.traffic.video import VideoArrivals


def drawn_for(config, count, episodes=1):
    keys = luck.hashed(np.zeros(1, np.int32), np.arange(count, dtype=np.int32))
    return luck.drawn(config, keys, episodes)


def frames_of(at, slots):
    """Each frame's slot and size, and the slots from each to its user's next."""
    sizes = [at(slot) for slot in range(slots)]
    counts = np.stack([(each > 0).sum(0).ravel() for each in sizes], axis=1)
    times = [np.arange(slots).repeat(own) for own in counts]
    gaps = np.concatenate([np.diff(own) for own in times])
    return np.concatenate(times), np.concatenate([it[it > 0] for it in sizes]), gaps


@pytest.mark.parametrize(
    "settings", [{}, {"jitter_ms": 0, "frame_rate_hz": 250}, {"jitter_ms": 9, "frame_rate_hz": 700}]
)
def test_frames_come_as_live_ones_do(settings):
    config, slots = make_config("xr", **settings), 60
    table, drawn = luck.quantiles_of(config), drawn_for(config, 100)
    fresh = frames_of(lambda slot: luck.arrivals_mbit(config, table, drawn, slot), slots)
    live = frames_of(VideoArrivals(config, np.random.default_rng(0).spawn(100)).at, slots)
    offered = 100 * config.num_users * slots * config.slot_s * config.frame_rate_hz
    assert len(fresh[0]) == pytest.approx(offered, rel=0.01)
    for own, expected in zip(fresh, live, strict=True):
        assert stats.ks_2samp(own, expected).pvalue > 0.001


def test_no_frame_is_lost_or_doubled_late_in_a_long_episode():
    config = make_config("xr", jitter_ms=0, frame_rate_hz=250)
    table, drawn = luck.quantiles_of(config), drawn_for(config, 50)
    slots = range(100_000, 100_400)
    counts = sum((luck.arrivals_mbit(config, table, drawn, slot) > 0).sum(0) for slot in slots)
    assert (counts == 100).all()


def test_draws_are_uniform_and_independent_over_slots_users_and_environments():
    drawn = drawn_for(make_config("xr"), 700, episodes=7)
    chance = np.stack([luck.block_chance(drawn, slot) for slot in range(30)])
    assert stats.kstest(chance.ravel(), "uniform").pvalue > 0.001
    for axis in range(3):
        assert stats.pearsonr(chance.ravel(), np.roll(chance, 1, axis).ravel()).pvalue > 0.001
    assert stats.chisquare(np.bincount(drawn.episode, minlength=7)).pvalue > 0.001


@pytest.mark.parametrize("size", [1, 8, 21])
def test_the_compiled_inverse_is_lapacks(size):
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((2, 3, size, 10)).view(complex)
    emphasis = rng.choice([0, 0.2, 1], (2, 3, size, 1))
    matrices = (emphasis * (vectors @ vectors.conj().mT) + 0.01 * np.eye(size)).astype(np.complex64)
    expected = np.linalg.inv(matrices.astype(complex))
    np.testing.assert_allclose(inverse(matrices), expected, atol=1e-5 * np.abs(expected).max())
