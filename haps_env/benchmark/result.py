"""A method's scores, and their statistics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Floats, Rows
from ..config import Config
from ..errors import HapsError, unknown_name
from ..randomness import seed_and_split
from . import notes
from .intervals import Interval, Statistic, bootstrap, episode_mean, with_seeds
from .sinr_distribution import SINR_PERCENTILES, pooled_quantile

METRICS = (
    "energy_efficiency_mbit_j",
    "outage",
    "reward",
    "sinr_db",
    "power_w",
    "estimated_sinr_db",
    "alignment",
)
TRAFFIC_METRICS = ("late_share", "satisfied_share")
PROMISE_METRICS = ("promised_share", "promised_outage")
# Those that only some settings or methods have.
_FURTHER_METRICS = (
    *TRAFFIC_METRICS,
    "block_error_rate",
    *PROMISE_METRICS,
    "sum_rate_mbps",
    "rate_mbps",
    "rate_p5_mbps",
    "fairness",
    "sinr_median_db",
    "sinr_p5_db",
    "wrapped_reward",
)
_SHARES = (
    "outage",
    "alignment",
    *TRAFFIC_METRICS,
    *PROMISE_METRICS,
    "block_error_rate",
    "fairness",
)
_AMOUNTS = ("energy_efficiency_mbit_j", "power_w", "sum_rate_mbps", "rate_mbps", "rate_p5_mbps")
# With fewer, chance alone fails so many users that the share is clearly too low.
ENOUGH_FRAMES_TO_SATISFY = 500
MARK = "episode_mark"
INFO = "info_"  # starts the metric of a key that a wrapper adds to the infos
PROMISES, BROKEN_PROMISES = "promises", "broken_promises"  # how many there are in a mean slot
_ENOUGH_RECORDINGS = 20


class Timing(NamedTuple):
    """How long a method takes in one slot."""

    estimate_ms: float  # from the reports to the method's estimate: the VAE, or the fit
    decision_ms: float  # from that estimate to every agent's full action


def slots_to_satisfy(config: Config) -> int:
    """With traffic, the length of an episode that is enough for `satisfied_share`."""
    return math.ceil(round(ENOUGH_FRAMES_TO_SATISFY / (config.frame_rate_hz * config.slot_s), 6))


def why_no_satisfied_share(config: Config) -> str:
    """What that metric needs, for a result with traffic that lacks it."""
    also = ", on a trace that long" if config.trace else ""
    return (
        f"satisfied_share is left out, since it needs {ENOUGH_FRAMES_TO_SATISFY} frames a user: "
        f"set max_cycles to {slots_to_satisfy(config)} or more (--max-cycles){also}"
    )


def with_same_keys(parts: Sequence[dict[str, Floats]]) -> list[dict[str, Floats]]:
    """Parts of `Result.per_episode`. Where only some speak of promises, the others made none."""
    keys = ("promised_share", PROMISES, BROKEN_PROMISES) * any(PROMISES in it for it in parts)
    return [{key: np.zeros(len(part["reward"])) for key in keys} | part for part in parts]


def joined(batches: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    """Parts of `Result.per_episode`, one after the other."""
    batches = with_same_keys(batches)
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _broken_share(counts: Floats) -> Floats:
    """Over all promises of all episodes, for `counts` [broken or made, ..., episode]."""
    broken, made = counts.sum(-1)
    return broken / np.maximum(made, 1e-300)


def _fifth_percentile(rates: Floats) -> Floats:
    """Over all users of all episodes, for `rates` [user, ..., episode]."""
    return np.quantile(rates, 0.05, axis=(0, -1))


# The metrics that are no mean over episodes: the key of their samples, and their statistic.
_QUANTILES: dict[str, tuple[str, Statistic]] = {
    "rate_p5_mbps": ("user_rate_mbps", _fifth_percentile),
    "sinr_median_db": (SINR_PERCENTILES, partial(pooled_quantile, level=0.5)),
    "sinr_p5_db": (SINR_PERCENTILES, partial(pooled_quantile, level=0.05)),
}
SAMPLES = frozenset(key for key, _ in _QUANTILES.values())  # these are [episode, sample]


def _key(metric: str) -> str:
    return _QUANTILES[metric][0] if metric in _QUANTILES else metric


def _statistic(metric: str) -> Statistic:
    if metric == "promised_outage":
        return _broken_share
    return _QUANTILES[metric][1] if metric in _QUANTILES else episode_mean


@dataclass(frozen=True)
class Result:
    """A method's scores. `result["reward"]` is a metric's mean over the episodes.

    The metrics are `energy_efficiency_mbit_j`, `outage`, `reward`, `sinr_db`, `power_w`,
    `estimated_sinr_db`, `alignment`, `sum_rate_mbps`, `rate_mbps` (a user's mean), `fairness`
    (Jain's index of the users' mean rates) and `rate_p5_mbps` (their 5th percentile, over all
    episodes together). `sinr_median_db` and `sinr_p5_db` are over all users, slots and episodes,
    while `sinr_db` is a mean, which the best users set. Traffic adds `late_share`, and in episodes
    of 500 frames a user `satisfied_share`. `link="nr"` adds `block_error_rate`, and wrappers add
    `wrapped_reward`, and `info_KEY` for the mean of each key that they add to the infos. A method
    that makes promises has `promised_share`, the share of the users that got one, and
    `promised_outage`, the outage among those.

    Attributes:
        per_episode: an array [episode] for each metric that is a mean, for the `slots` that
            were scored, and for the `episode_slots` that there were. `promised_outage` is the sum
            of `broken_promises` over that of `promises`. `user_rate_mbps`
            [episode, user] holds each user's mean rate, and `sinr_percentiles_db` [episode, 100]
            the SINR at 0.5%, 1.5%, … 99.5%. On a trace, `recording` says which one each episode
            played. With a trace or a function, `episode_mark` is a number that tells one episode's
            channel and frames from another's.
        timing: the median `estimate_ms` and `decision_ms` of one slot.
        config: the settings that were played.
        seed: which set of episodes was played.
        split: "test" for held-out episodes, or "validation".
        suite_note: why this is not a result of the suite's task that was named; otherwise "".
        by_seed: if it is the mean of several training seeds, the result of each. Its intervals
            then include their spread.
    """

    per_episode: dict[str, Rows] = field(repr=False)
    timing: Timing
    config: Config = field(repr=False)
    seed: int
    split: str = "test"
    suite_note: str = ""
    by_seed: Sequence["Result"] = field(default=(), repr=False)

    @classmethod
    def of_batches(
        cls, batches: Sequence[dict[str, Floats]], timing: Timing, config: Config, seed: int
    ) -> "Result":
        """From the parts of `per_episode` that `protocol.play` returns, in order."""
        return cls(joined(batches), timing, config, *seed_and_split(seed))

    @property
    def episodes(self) -> int:
        return len(self.per_episode["reward"])

    @property
    def metrics(self) -> tuple[str, ...]:
        """The metrics that this result has."""
        added = [key for key in self.per_episode if key.startswith(INFO)]
        return (*METRICS, *filter(self._has, _FURTHER_METRICS), *added)

    @property
    def notes(self) -> list[str]:
        """What a reader must know beside the numbers. Printing the result shows these too."""
        found = notes.on_settings(self.config) + notes.on_episodes(self.config, self.per_episode)
        return list(filter(None, [self.suite_note, *found, self.interval_note]))

    @property
    def is_central(self) -> bool:
        """Whether the method saw all platforms at once, which makes it a reference."""
        return notes.CENTRAL in self.per_episode

    @property
    def recordings(self) -> int | None:
        """How many different recordings of a trace the episodes played; None without a trace."""
        if "recording" not in self.per_episode:
            return None
        return len(np.unique(self.per_episode["recording"]))

    @property
    def interval_note(self) -> str:
        """What the intervals cannot say, if a trace has too few recordings, and otherwise ""."""
        count = self.recordings
        if count is None or count >= _ENOUGH_RECORDINGS or count == self.episodes == 1:
            return ""
        if count == 1:
            return "one recording gives no interval, which needs a trace with a batch axis"
        return (
            f"the episodes played only {count} recordings, so the intervals, which resample "
            f"recordings, are wide and rough: give {_ENOUGH_RECORDINGS} or more"
        )

    def __getitem__(self, metric: str) -> float:
        if metric in Timing._fields:
            return getattr(self.timing, metric)
        return float(_statistic(metric)(self._values(metric)))

    def __str__(self) -> str:
        shown = (*METRICS[:5], *self.metrics[len(METRICS) :])
        lines = [f"{metric}: {self.interval(metric)}" for metric in shown]
        lines += [f"Note: {note}" for note in self.notes]
        kind = "validation episodes" if self.split == "validation" else "episodes"
        return "\n".join([f"{self.episodes} {kind}; mean [95% interval]", *lines])

    def interval(self, metric: str = "reward") -> Interval:
        """A metric's mean, with its interval over episodes, or on a trace over its recordings.

        One recording gives no interval, and both ends are then NaN.

        Args:
            metric: its name.
        """
        over_episodes = self._bootstrap(self._values(metric), _statistic(metric))
        mean, *ends = with_seeds(over_episodes, self._seeds(metric))
        # That of a few episodes is so wide that it must be cut to the values that can occur.
        lowest = 0 if metric in (*_SHARES, *_AMOUNTS) else -math.inf
        highest = max(1, mean) if metric in _SHARES else math.inf  # rounding may pass 1
        return Interval(mean, *np.clip(ends, lowest, highest).tolist())

    def difference(self, baseline: "Result", metric: str = "reward") -> Interval:
        """This method less `baseline`, paired on the episodes that both played.

        Args:
            baseline: a result with the same settings and seed.
            metric: the name of what is compared.
        """
        pair, statistic = self._paired([baseline], metric), _statistic(metric)

        def gain(values: Floats) -> Floats:
            return statistic(values[0]) - statistic(values[1])

        seeds = [] if baseline is self else [self._seeds(metric), baseline._seeds(metric)]
        return with_seeds(self._bootstrap(pair, gain), *seeds)

    def normalised_score(self, floor: "Result", ceiling: "Result") -> Interval:
        """The reward on a scale between two other results, paired on their episodes.

        Args:
            floor: scores 0. The benchmark's is `vae-mrt`.
            ceiling: scores 1. The benchmark's is `perfect-wmmse`.
        """
        columns = self._paired([floor, ceiling], "reward")

        def score(rewards: Floats) -> Floats:
            means = rewards.mean(-1)
            with np.errstate(divide="ignore", invalid="ignore"):
                return (means[0] - means[1]) / (means[2] - means[1])

        span = columns[2].mean() - columns[1].mean()
        seeds = [reward / span for reward in self._seeds("reward")] if span else []
        return with_seeds(self._bootstrap(columns, score), seeds)

    def _seeds(self, metric: str) -> list[float]:
        return [result[metric] for result in self.by_seed if result._has(metric)]

    def _bootstrap(self, values: Floats, statistic: Statistic) -> Interval:
        """`statistic` of `values` [..., episode], which are of this result's first episodes."""
        # Episodes of one recording share their users, so they are not independent.
        recordings = self.per_episode.get("recording")
        return bootstrap(
            values, statistic, None if recordings is None else recordings[: values.shape[-1]]
        )

    def _has(self, metric: str) -> bool:
        if metric == "promised_outage":
            return bool(np.any(self.per_episode.get(PROMISES, 0)))
        return _key(metric) in self.per_episode

    def _values(self, metric: str) -> Floats:
        """What the metric's statistic is taken of: [..., episode]."""
        if metric == "satisfied_share" and self.config.has_traffic and not self._has(metric):
            raise HapsError(why_no_satisfied_share(self.config))
        if metric not in self.metrics or not self._has(metric):
            raise unknown_name("metric", metric, self.metrics)
        if metric == "promised_outage":
            return np.stack([self.per_episode[BROKEN_PROMISES], self.per_episode[PROMISES]])
        return self.per_episode[_key(metric)].T

    def _paired(self, others: list["Result"], metric: str) -> Floats:
        if any(_episodes_of(other) != _episodes_of(self) for other in others):
            raise HapsError(
                "results can be paired only if their settings and seeds are the same, and the split"
            )
        if not all(met_same_episodes(self, other) for other in others):
            raise HapsError(
                "these results cannot be paired, since they met different channels or frames: the "
                "trace or a function changed in between, or it does not draw from `rng` alone"
            )
        count = min(result.episodes for result in (self, *others))
        return np.stack([result._values(metric)[..., :count] for result in (self, *others)])


def _episodes_of(result: Result) -> tuple[Config, int, str]:
    return result.config, result.seed, result.split


def met_same_episodes(first: Result, second: Result) -> bool:
    """Whether the episodes that both played were the same ones, so that they can be paired."""
    if _episodes_of(first) != _episodes_of(second):
        return False
    count = min(first.episodes, second.episodes)
    # Only a trace or a function has marks.
    marks = [it.per_episode[MARK][:count] for it in (first, second) if MARK in it.per_episode]
    return len(marks) < 2 or marks_agree(*marks)


def marks_agree(first: Floats, second: Floats) -> bool:
    """Whether two arrays of `ChannelSource.marks` differ by no more than rounding."""
    return bool(np.allclose(first, second, rtol=0, atol=1e-3))
