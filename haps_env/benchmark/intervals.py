"""95% intervals over episodes, over a trace's recordings, and over training seeds."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..errors import HapsError
from ..support.arrays import Array

_RESAMPLES = 2000

Statistic = Callable[[Array], Array]  # reduces the last axis, which holds the episodes


class Interval(NamedTuple):
    """An estimate with its 95% interval.

    Attributes:
        mean: the estimate.
        low: the interval's lower end; NaN from a single sample.
        high: its upper end.
    """

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.4g} [{self.low:.4g}, {self.high:.4g}]"


def episode_mean(values: Array) -> Array:
    """The usual `Statistic`."""
    return values.mean(-1)


def over_episodes(values: Array, statistic: Statistic) -> Interval:
    """`statistic` of `values` [..., episode], with the interval of a bootstrap."""
    return _widened(statistic(values), _resampled(values, statistic), values.shape[-1])


def bootstrap_mean(values: Array) -> Interval:
    """The mean of `values` [episode], with its interval."""
    return over_episodes(values, episode_mean)


def over_recordings(values: Array, statistic: Statistic, recordings: Array) -> Interval:
    """Resamples whole recordings, of which `recordings` [episode] names two or more."""
    names, places = np.unique(recordings, return_inverse=True)
    rng, count, episodes = np.random.default_rng(0), len(names), np.arange(len(recordings))
    resampled = []
    for _ in range(_RESAMPLES):
        times_drawn = np.bincount(rng.integers(count, size=count), minlength=count)
        resampled.append(statistic(values[..., episodes.repeat(times_drawn[places])]))
    return _widened(statistic(values), np.array(resampled), count)


def over_seeds(scores: Sequence[float], dropped_share: float = 0.0) -> Interval:
    """The mean of one score for each seed, without `dropped_share` of them at each end.

    The interval is Yuen's for a trimmed mean, which is Student's if no seed is dropped. A bootstrap
    of so few scores could never reach beyond the lowest and the highest.
    """
    values = np.sort(np.asarray(scores, float))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise HapsError(f"give one finite score for each training seed, not {scores!r}")
    dropped = int(dropped_share * len(values))
    kept = values[dropped : len(values) - dropped]
    middle, count = float(kept.mean()), len(kept)
    if count == 1:
        return Interval(middle, np.nan, np.nan)
    winsorised = values.clip(kept[0], kept[-1])
    error = math.sqrt(winsorised.var() * len(values) / (count * (count - 1)))
    return Interval(middle, middle - _student(count) * error, middle + _student(count) * error)


def interquartile_mean(scores: Sequence[float]) -> Interval:
    """The mean of the middle half of one score for each training seed.

    A quarter of the seeds, rounded down, is dropped from each end, so with fewer than four it is
    the plain mean. The interval follows from Student's t, and is wide when the seeds are few.

    Args:
        scores: one number for each training seed.
    """
    return over_seeds(scores, 0.25)


def _resampled(values: Array, statistic: Statistic) -> Array:
    """`statistic` of `values` [..., episode] over resampled episodes: [..., resample]."""
    rng, count = np.random.default_rng(0), values.shape[-1]
    batch = max(1, min(_RESAMPLES, 2**20 // count))
    draws = (rng.integers(count, size=(batch, count)) for _ in range(math.ceil(_RESAMPLES / batch)))
    # A hundred at a time, since a statistic of every user holds many values for each episode.
    parts = (rows[start : start + 100] for rows in draws for start in range(0, batch, 100))
    return np.concatenate([statistic(values[..., rows]) for rows in parts], axis=-1)


def _student(count: int) -> float:
    """How many standard errors a 95% interval reaches to each side, from `count` samples."""
    from scipy import special  # slow to import

    return float(special.stdtrit(count - 1, 0.975))


def _widened(estimate: float, resampled: Array, count: int) -> Interval:
    if count == 1:  # one sample says nothing about its own spread
        return Interval(float(estimate), np.nan, np.nan)
    # The bootstrap of a few samples is too narrow, by what Student's t and n − 1 make up for.
    widening = _student(count) / NormalDist().inv_cdf(0.975) * (1 - 1 / count) ** -0.5
    low, high = estimate + widening * (np.quantile(resampled, [0.025, 0.975]) - estimate)
    return Interval(float(estimate), float(low), float(high))
