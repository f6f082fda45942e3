"""All that the platform may act on in one slot, and the observation that is made of it."""

from typing import Any, NamedTuple, Self

import numpy as np

from . import observations
from .arrays import Floats
from .config import Config
from .knowledge import Estimate, Knowledge
from .queues import QueueState


class _Link(NamedTuple):
    estimate: Estimate
    known: Knowledge
    previous_sinr: Floats


class Sight(_Link):
    """Arrays are [environment, user, ...]. It unpacks to its first three fields.

    Attributes:
        slot: the slot's number in its episode.
        queue: with traffic, the queues that this slot meets.
    """

    slot: int = 0
    queue: QueueState | None = None
    _link_scalars: Floats | None = None

    def __new__(
        cls,
        estimate: Estimate,
        known: Knowledge,
        previous_sinr: Floats,
        slot: int = 0,
        queue: QueueState | None = None,
        link_scalars: Floats | None = None,
    ) -> Self:
        """`link_scalars`: `observations.scalars` for `estimate`, if they are at hand."""
        sight = super().__new__(cls, estimate, known, previous_sinr)
        sight.slot, sight.queue, sight._link_scalars = slot, queue, link_scalars
        return sight

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "slot": self.slot, "queue": self.queue, **changes})

    def with_estimate(self, estimate: Estimate) -> Self:
        """The sight through an estimator, whose idea of the gain is observed too."""
        return self._replace(estimate=estimate, known=self.known._replace(gain=estimate.gain))

    def scalars(self, config: Config) -> Floats:
        """With traffic the queue's four, and then the link's four."""
        link = self._link_scalars
        if link is None:
            known = self.known
            link = observations.scalars(config, self.estimate.error, known.gain, known.rician)
        link = observations.with_previous_sinr(link, self.previous_sinr)
        if self.queue is None:
            return link
        return np.concatenate([observations.queue_scalars(config, self.queue), link], axis=-1)

    def observations(self, config: Config) -> Floats:
        return observations.observe(self.estimate.direction, self.scalars(config))
