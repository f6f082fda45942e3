"""95% intervals over episodes, over a trace's recordings, and over training seeds."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Floats, Ints
from ..errors import HapsError

_RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 100  # a statistic of every user holds many values for each episode

Statistic = Callable[[Floats], Floats]  # reduces the last axis, which holds the episodes


class Interval(NamedTuple):
    """An estimate with its 95% interval.

    Attributes:
        mean: the estimate.
        low: the interval's lower end; NaN from a single episode, recording or seed.
        high: its upper end.
    """

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.4g} [{self.low:.4g}, {self.high:.4g}]"


def episode_mean(values: Floats) -> Floats:
    """The usual `Statistic`."""
    return values.mean(-1)


def bootstrap(
    values: Floats, statistic: Statistic = episode_mean, recordings: Ints | None = None
) -> Interval:
    """`statistic` of `values` [..., episode], with the interval of a percentile bootstrap.

    It resamples episodes, or if `recordings` [episode] names them, whole recordings.
    """
    from scipy import stats  # slow to import

    estimate, episodes = float(statistic(values)), np.arange(values.shape[-1])
    names, places = np.unique(episodes if recordings is None else recordings, return_inverse=True)
    count = len(names)
    if count == 1:  # one sample says nothing about its own spread
        return Interval(estimate, np.nan, np.nan)

    def of_episodes(drawn: Ints, axis: int) -> Floats:
        return statistic(values[..., drawn])

    def of_recordings(drawn: Ints) -> Floats:
        return statistic(values[..., episodes.repeat(np.bincount(drawn, minlength=count)[places])])

    ends = stats.bootstrap(
        (np.arange(count),),
        of_episodes if recordings is None else of_recordings,
        n_resamples=_RESAMPLES,
        batch=_RESAMPLES_AT_ONCE,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    # The bootstrap of a few samples is too narrow, by what Student's t and n − 1 make up for.
    widening = _student(count) / NormalDist().inv_cdf(0.975) * (1 - 1 / count) ** -0.5
    return Interval(estimate, *(float(estimate + widening * (end - estimate)) for end in ends))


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


def with_seeds(interval: Interval, *methods: Sequence[float]) -> Interval:
    """An `interval` over episodes, widened by the spread of each method's training seeds.

    The two sources of chance are independent, so their reaches add as squares.
    """
    spreads = [over_seeds(scores) for scores in methods if len(scores) > 1]
    if not spreads:
        return interval
    mean, reaches = interval.mean, [spread.high - spread.mean for spread in spreads]
    below, above = (math.hypot(end - mean, *reaches) for end in interval[1:])
    return Interval(mean, mean - below, mean + above)


def interquartile_mean(scores: Sequence[float]) -> Interval:
    """The mean of the middle half of one score for each training seed.

    A quarter of the seeds, rounded down, is dropped from each end, so with fewer than four it is
    the plain mean. The interval follows from Student's t, and is wide when the seeds are few.

    Args:
        scores: one number for each training seed.
    """
    return over_seeds(scores, 0.25)


def _student(count: int) -> float:
    """How many standard errors a 95% interval reaches to each side, from `count` samples."""
    from scipy import special  # slow to import

    return float(special.stdtrit(count - 1, 0.975))
