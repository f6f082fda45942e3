"""Baselines for traffic. Each lit beam has the same power, a level in dB from an equal share."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from haps_env.arrays import Bools, Complexes, Floats, diagonal, squared
from haps_env.beams import Beams, OwnBeams
from haps_env.benchmark.protocol import Method, Sight
from haps_env.compact import LEVELS_DB
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.physics import link
from haps_env.physics.channel import from_db
from haps_env.queues import QueueState, sendable
from haps_env.vae.estimator import Vae

from .linear import rzf_weights
from .span import Links
from .tuning import best_level_db


class LevelMethod(Method):
    """Without `level_db`, it takes the best level on training episodes."""

    levels_db: ClassVar[tuple[float, ...]] = tuple(np.arange(-20, 10.1, 2.5).tolist())
    any_level: ClassVar[bool] = True  # not only those

    def __init__(self, config: Config, vae: Vae | None, level_db: float | None = None) -> None:
        if not config.has_traffic:
            raise HapsError("a scheduler needs queues: set traffic_mbps, or use the scenario xr")
        if level_db is None:
            level_db = best_level_db(config, vae, type(self), self.levels_db, self.any_level)
        self.config, self.vae, self.level_db = config, vae, level_db
        self._share = float(from_db(level_db)) / config.num_users
        self._seen: tuple[Complexes, Links] | None = None
        self._episodes = 0

    def act(self, sight: Sight) -> Beams:
        assert sight.queue
        self._episodes = len(sight.previous_sinr)
        return self._beams(sight, sight.queue)

    def extras(self) -> dict[str, Floats]:
        return {"level_db": np.full(self._episodes, self.level_db)}

    @abstractmethod
    def _beams(self, sight: Sight, queue: QueueState) -> Beams: ...

    def _links(self, sight: Sight) -> Links:
        """They are worked out again only when reports have arrived."""
        if self._seen is None or self._seen[0] is not sight.estimate.direction:
            self._seen = sight.estimate.direction, Links.of(self.config, sight.estimate)
        return self._seen[1]

    def _total_w(self, lit: Bools, more: int = 0) -> Floats:
        """The power that `lit` beams and so many `more` are granted in all: [environment]."""
        count = np.maximum(lit.sum(-1) + more, 1)
        return self.config.max_power_w * np.minimum(count * self._share, 1)


class ConstantLevel(LevelMethod):
    """One of the levels of `actions="levels"`, for all agents in all slots."""

    levels_db, any_level = LEVELS_DB[1:], False

    def _beams(self, sight: Sight, queue: QueueState) -> Beams:
        return OwnBeams(sight.estimate.direction, np.full(queue.backlog_mbit.shape, self._share))


class MaxRate(LevelMethod):
    """Lights users one at a time, while the weighted sum of their useful rates rises."""

    def weights(self, queue: QueueState) -> Floats:
        return np.ones(queue.backlog_mbit.shape)

    def _beams(self, sight: Sight, queue: QueueState) -> Beams:
        return OwnBeams(sight.estimate.direction, self.lit(self._links(sight), queue) * self._share)

    def lit(self, links: Links, queue: QueueState) -> Bools:
        config, weights = self.config, self.weights(queue)[:, None]
        signal = diagonal(links.gram).real
        identity = np.eye(config.num_users, dtype=bool)
        # [environment, j, k]: what a watt on beam j disturbs user k by.
        harm = squared(links.gram) / (signal[..., None] + 1e-300) * ~identity + links.leak[:, None]
        lit, unwanted = np.zeros(signal.shape, bool), np.zeros(signal.shape)
        value, envs = np.zeros(len(lit)), np.arange(len(lit))
        while True:
            # Row j is what would follow from lighting user j too.
            noise = ((lit.sum(-1) + 1) / self._total_w(lit, more=1))[:, None, None]
            sinr = signal[:, None] / (unwanted[:, None] + harm + noise)
            useful = sendable(
                link.rate_mbps(config, sinr) * config.slot_s, queue.backlog_mbit[:, None]
            )
            values = (weights * useful * (lit[:, None] | identity)).sum(-1)
            values[lit | (queue.backlog_mbit == 0)] = 0
            best = values.argmax(-1)
            if not (rises := values[envs, best] > value).any():
                return lit
            chosen = envs[rises], best[rises]
            lit[chosen], value[rises] = True, values[chosen]
            unwanted[rises] += harm[chosen]


class MaxWeight(MaxRate):
    """The weight is the backlog."""

    def weights(self, queue: QueueState) -> Floats:
        return queue.backlog_mbit


class Deadline(MaxRate):
    """The weight is (slots left × backlog)^−½: frames that are nearly due or done come first."""

    def weights(self, queue: QueueState) -> Floats:
        return (queue.slots_left * queue.backlog_mbit + 1e-30) ** -0.5


class QueueRzf(LevelMethod):
    """Regularised zero-forcing among the busy users: the one whose beams are not fixed."""

    def _beams(self, sight: Sight, queue: QueueState) -> Beams:
        links, busy = self._links(sight), queue.backlog_mbit > 0
        weights = rzf_weights(links, self._total_w(busy), busy | ~busy.any(-1, keepdims=True))
        return OwnBeams(links.directions(sight.estimate, weights), busy * self._share)


SCHEDULERS: dict[str, type[LevelMethod]] = {
    "max-rate": MaxRate,
    "max-weight": MaxWeight,
    "deadline": Deadline,
    "queue-rzf": QueueRzf,
}
