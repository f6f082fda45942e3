"""A method's scores, and their statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..config import Config
from ..errors import HapsError, unknown_name

METRICS = (
    "energy_efficiency_mbit_j",
    "outage",
    "reward",
    "sinr_db",
    "power_w",
    "estimated_sinr_db",
    "alignment",
)
TRAFFIC_METRICS = ("late_share",)
_RESAMPLES = 2000


class Interval(NamedTuple):
    """An estimate with its 95% bootstrap interval.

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


class Timing(NamedTuple):
    estimate_ms: float  # from the reports to the method's estimate: the VAE, or the fit
    decision_ms: float  # from that estimate to every agent's full action


def _resampled_means(columns: Array) -> Array:
    """Means of `columns` [..., episode] over resampled episodes: [..., resample]."""
    rng, count = np.random.default_rng(0), columns.shape[-1]
    batch = max(1, min(_RESAMPLES, 2**20 // count))
    draws = (rng.integers(count, size=(batch, count)) for _ in range(-(-_RESAMPLES // batch)))
    return np.concatenate([columns[..., rows].mean(-1) for rows in draws], axis=-1)


def _interval(estimate: float, resampled: Array, count: int) -> Interval:
    # One sample says nothing about its own spread.
    low, high = np.quantile(resampled, [0.025, 0.975]) if count > 1 else (np.nan, np.nan)
    return Interval(float(estimate), float(low), float(high))


def bootstrap_mean(values: Array) -> Interval:
    return _interval(values.mean(), _resampled_means(values), len(values))


@dataclass(frozen=True)
class Result:
    """A method's scores. `result["reward"]` is a metric's mean over the episodes.

    The metrics are `energy_efficiency_mbit_j`, `outage`, `reward`, `sinr_db`, `power_w`,
    `estimated_sinr_db`, `alignment` and, with traffic, `late_share`.

    Attributes:
        per_episode: an array [episode] for each metric, for the `slots` that were scored, and for
            the `episode_slots` that there were.
        timing: the median `estimate_ms` and `decision_ms` of one slot.
        config: the settings that were played.
        seed: which set of held-out episodes was played.
    """

    per_episode: dict[str, Array] = field(repr=False)
    timing: Timing
    config: Config = field(repr=False)
    seed: int

    @classmethod
    def of_batches(
        cls, batches: Sequence[dict[str, Array]], timing: Timing, config: Config, seed: int
    ) -> "Result":
        joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        return cls(joined, timing, config, seed)

    @property
    def episodes(self) -> int:
        return len(self.per_episode["reward"])

    @property
    def metrics(self) -> tuple[str, ...]:
        """The names that this result has values for."""
        return METRICS + TRAFFIC_METRICS * self.config.has_traffic

    def __getitem__(self, metric: str) -> float:
        if metric in Timing._fields:
            return getattr(self.timing, metric)
        return float(self._values(metric).mean())

    def __str__(self) -> str:
        shown = (*METRICS[:5], *self.metrics[len(METRICS) :])
        lines = [f"{metric}: {self.interval(metric)}" for metric in shown]
        return "\n".join([f"{self.episodes} episodes; mean [95% interval]", *lines])

    def interval(self, metric: str = "reward") -> Interval:
        """A metric's mean, with its interval over episodes.

        Args:
            metric: its name.
        """
        return bootstrap_mean(self._values(metric))

    def difference(self, baseline: "Result", metric: str = "reward") -> Interval:
        """This method less `baseline`, paired on the episodes that both played.

        Args:
            baseline: a result with the same settings and seed.
            metric: the name of what is compared.
        """
        mine, theirs = self._paired([baseline], metric)
        return bootstrap_mean(mine - theirs)

    def normalised_score(self, floor: "Result", ceiling: "Result") -> Interval:
        """The reward on a scale between two other results, paired on their episodes.

        Args:
            floor: scores 0. The benchmark's is `vae-mrt`.
            ceiling: scores 1. The benchmark's is `perfect-wmmse`.
        """
        columns = self._paired([floor, ceiling], "reward")

        def score(means: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                return (means[0] - means[1]) / (means[2] - means[1])

        return _interval(
            score(columns.mean(-1)), score(_resampled_means(columns)), columns.shape[1]
        )

    def _values(self, metric: str) -> Array:
        if metric not in self.metrics:
            raise unknown_name("metric", metric, self.metrics)
        return self.per_episode[metric]

    def _paired(self, others: list["Result"], metric: str) -> Array:
        if any((other.config, other.seed) != (self.config, self.seed) for other in others):
            raise HapsError("results can be paired only if their settings and seeds are the same")
        count = min(result.episodes for result in (self, *others))
        return np.stack([result._values(metric)[:count] for result in (self, *others)])


def interquartile_mean(scores: Sequence[float]) -> Interval:
    """The mean of the middle half of one score for each training seed.

    A quarter of the seeds, rounded down, is dropped from each end, so with fewer than four it is
    the plain mean. The interval resamples the seeds.

    Args:
        scores: one number for each training seed.
    """
    from scipy import stats  # slow to import

    values = np.asarray(scores, float)
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    middle = stats.trim_mean(values, 0.25)
    return _interval(middle, stats.trim_mean(resampled, 0.25, axis=1), len(values))
