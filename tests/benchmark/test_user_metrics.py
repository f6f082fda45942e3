"""Metrics of single users: rates, fairness and satisfaction."""

import warnings

import numpy as np
import pytest

import haps_env
from haps_env.benchmark import Result, evaluate
from haps_env.benchmark.protocol import episode_seeds
from haps_env.benchmark.result import Timing

LEVELS = {"neighbors": 0, "actions": "levels", "vae": False}


def only(*users, level=3):
    return lambda seen: {agent: level * (int(agent[5:]) in users) for agent in seen}


def infos_of(policy, scenario, key, **settings):
    """[slot, user] in the first held-out episode."""
    env = haps_env.parallel_env(scenario, **LEVELS, **settings)
    seen, rows = env.reset(seed=episode_seeds(0, [0])[0])[0], []
    while env.agents:
        seen, *_, infos = env.step(policy(seen))
        rows.append([info[key] for info in infos.values()])
    return np.array(rows)


def test_each_users_mean_rate_and_jains_index():
    result = evaluate(only(0, 2), "small", episodes=1, max_cycles=5, **LEVELS)
    rates = infos_of(only(0, 2), "small", "rate_mbps", max_cycles=5).mean(0)
    np.testing.assert_allclose(result.per_episode["user_rate_mbps"], [rates], 1e-6)
    assert result["fairness"] == pytest.approx(rates.sum() ** 2 / (4 * rates @ rates))
    assert evaluate(only(1), "small", episodes=1, max_cycles=2, **LEVELS)["fairness"] == 0.25


def test_the_fifth_percentile_pools_the_users_of_all_episodes():
    # With four users, an episode's own percentile would lie near the 23rd of all.
    rates = np.random.default_rng(0).permutation(np.linspace(0, 100, 2000)).reshape(500, 4)
    result, better = (
        Result({"reward": each[:, 0], "user_rate_mbps": each}, Timing(0, 0), haps_env.Config(), 0)
        for each in (rates, rates + 1)
    )
    mean, low, high = result.interval("rate_p5_mbps")
    assert result["rate_p5_mbps"] == mean == pytest.approx(5)
    assert high - low == pytest.approx(2 * 1.96 * 100 * np.sqrt(0.05 * 0.95 / 2000), rel=0.15)
    assert better.difference(result, "rate_p5_mbps") == pytest.approx((1, 1, 1))


def test_the_sinrs_median_and_fifth_percentile_are_over_all_users_and_slots():
    everyone, fading = only(*range(20)), {"environment": "dense_urban", "max_cycles": 50}
    result = evaluate(everyone, "suburban", episodes=1, **LEVELS, **fading)
    sinr_db = 10 * np.log10(infos_of(everyone, "suburban", "sinr", **fading))
    expected = np.quantile(sinr_db, (np.arange(100) + 0.5) / 100, method="inverted_cdf")
    np.testing.assert_allclose(result.per_episode["sinr_percentiles_db"], [expected], atol=0.2)
    assert np.mean(sinr_db < result["sinr_median_db"]) == pytest.approx(0.5, abs=0.005)
    assert np.mean(sinr_db < result["sinr_p5_db"]) == pytest.approx(0.05, abs=0.005)
    assert result["sinr_db"] > result["sinr_median_db"] + 3


def test_a_beam_that_is_off_counts_with_a_full_buffer_and_not_with_traffic():
    starving = evaluate(only(0), "small", episodes=1, max_cycles=2, **LEVELS)
    assert starving["sinr_median_db"] == starving["sinr_p5_db"] == -120
    result = evaluate(only(0, 1), "xr", episodes=1, **LEVELS)
    sinr = infos_of(only(0, 1), "xr", "sinr")
    expected_db = np.median(10 * np.log10(sinr[sinr > 0]))
    assert result["sinr_median_db"] == pytest.approx(expected_db, abs=0.1)


def test_the_sinrs_percentiles_pool_all_episodes():
    sinr_db = np.random.default_rng(0).normal(0, 10, (200, 100))
    result, better = (
        Result({"reward": it[:, 0], "sinr_percentiles_db": it}, Timing(0, 0), haps_env.Config(), 0)
        for it in (sinr_db, sinr_db + 1)
    )
    assert result["sinr_p5_db"] == np.quantile(sinr_db, 0.05, method="averaged_inverted_cdf")
    median, low, high = result.interval("sinr_median_db")
    assert median == np.median(sinr_db)
    assert high - low == pytest.approx(2 * 1.96 * 10 * np.sqrt(np.pi / 2 / 20_000), rel=0.25)
    assert better.difference(result, "sinr_p5_db") == pytest.approx((1, 1, 1))


def test_a_user_is_satisfied_if_over_99_in_100_of_its_frames_are_on_time():
    settings = {"num_users": 6, "frame_rate_hz": 400.0, "jitter_ms": 0.0, "max_cycles": 1250}
    settings |= {"deadline_ms": 2.0, "traffic_mbps": 20.0}
    policy = only(0, 1, 2, 3, 4)
    with warnings.catch_warnings(action="error"):
        result = evaluate(policy, "xr", episodes=1, **LEVELS, **settings)
        share = result["satisfied_share"]
    late, on_time = (
        (infos_of(policy, "xr", key, **settings) > 0).sum(0)
        for key in ("late_mbit", "delivered_mbit")
    )
    assert 0 < share < 1 and share == np.mean(on_time / (late + on_time) > 0.99)
    assert "satisfied_share" in result.metrics


def test_too_few_frames_give_no_satisfied_share():
    result = evaluate(only(0), "xr", episodes=1, num_users=2, **LEVELS)
    assert "satisfied_share" not in str(result)
    assert "satisfied_share" not in result.per_episode
    with pytest.raises(ValueError, match="500 frames a user: set max_cycles to 8334"):
        result["satisfied_share"]


def test_an_episode_that_ends_before_the_deadline_is_played_with_a_warning_and_not_scored():
    with pytest.raises(ValueError, match="100 slots ends before the deadline of 160"):
        evaluate(only(), "xr", episodes=1, num_users=2, slot_ms=0.0625, **LEVELS)
    env = haps_env.parallel_env("xr", num_users=2, max_cycles=10)
    with warnings.catch_warnings(action="error"):
        env.reset(seed=0)
    env.max_cycles = 9
    with pytest.warns(UserWarning, match="no frame can be late"):
        env.reset(seed=0)
