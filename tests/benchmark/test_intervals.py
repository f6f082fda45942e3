"""A 95% interval holds the true mean about 95% of the time, however few the samples."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from haps_agents.reporting.learning_curves import curve_rows
from haps_env import Config, HapsError
from haps_env.benchmark import Result, interquartile_mean
from haps_env.benchmark.intervals import bootstrap
from haps_env.benchmark.result import Timing


def test_intervals_agree_with_scipys_bootstrap():
    values = np.random.default_rng(0).exponential(size=300)
    found = stats.bootstrap([values], np.mean, method="percentile", random_state=0)
    expected = found.confidence_interval
    np.testing.assert_allclose(bootstrap(values), [values.mean(), *expected], atol=0.01)
    assert np.isnan(bootstrap(values[:1]).low)


def test_interquartile_mean_drops_a_quarter_from_each_end():
    assert interquartile_mean([-100, 1, 2, 3, 4, 5, 6, 100]).mean == 3.5
    assert np.isnan(interquartile_mean([1]).low)


@pytest.mark.parametrize("scores", [[], [1, np.nan], [[1, 2]]])
def test_scores_that_are_not_one_number_a_seed_are_refused(scores):
    with pytest.raises(HapsError, match="one finite score for each"):
        interquartile_mean(scores)


def test_three_seeds_get_students_interval_in_the_table_and_in_the_learning_curve():
    scores = [0.61, 0.72, 0.66]
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    assert interquartile_mean(scores)[1:] == pytest.approx(expected)
    seeds = [SimpleNamespace(history=[{"step": 9, "validation/reward": it}]) for it in scores]
    (row,) = curve_rows({"learner": seeds})
    assert (row["reward_low"], row["reward_high"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("interval", "count"),
    [*((interquartile_mean, seeds) for seeds in (2, 3, 4, 5, 8, 10)), (bootstrap, 5)],
)
def test_the_coverage_is_near_95_percent(interval, count):
    samples = np.random.default_rng(count).standard_normal((1500, count))
    covered = [low <= 0 <= high for _, low, high in map(interval, samples)]
    assert 0.915 < np.mean(covered) < 0.975


def test_a_shares_interval_stays_between_0_and_1():
    values = np.array([0.0, 0.9])
    result = Result({"reward": values, "outage": values}, Timing(1, 1), Config(), 0)
    assert result.interval("outage") == (0.45, 0, 1) and result.interval("reward").low < 0
