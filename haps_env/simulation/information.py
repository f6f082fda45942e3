"""All that the platform may act on in one slot."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..config import Config
from ..physics.knowledge import Estimate, Knowledge
from ..support.arrays import Floats
from .link_adaptation import LinkState
from .queues import QueueState
from .scalars import adaptation_scalars, queue_scalars, scalars, with_previous_sinr, with_trace


class _Fields(NamedTuple):
    """The part of an `InformationState` that it unpacks to."""

    estimate: Estimate
    known: Knowledge
    previous_sinr: Floats


class InformationState(_Fields):
    """Arrays are [environment, user, ...]. It unpacks to its first three fields.

    Attributes:
        slot: the slot's number in its episode.
        queue: with traffic, the queues that this slot meets.
        link: with link adaptation, each user's margin and the fate of its last block.
    """

    slot: int = 0
    queue: QueueState | None = None
    link: LinkState | None = None
    _link_scalars: Floats | None = None

    def __new__(
        cls,
        estimate: Estimate,
        known: Knowledge,
        previous_sinr: Floats,
        slot: int = 0,
        queue: QueueState | None = None,
        link_scalars: Floats | None = None,
        link: LinkState | None = None,
    ) -> Self:
        """`link_scalars`: the link's `scalars` for `estimate`, if they are at hand."""
        state = super().__new__(cls, estimate, known, previous_sinr)
        state.slot, state.queue, state.link, state._link_scalars = slot, queue, link, link_scalars
        return state

    def _replace(self, **changes: Any) -> Self:
        attributes: dict[str, Any] = {"slot": self.slot, "queue": self.queue, "link": self.link}
        return type(self)(**(self._asdict() | attributes | changes))

    def with_estimate(self, estimate: Estimate) -> Self:
        """The state through an estimator, whose idea of the gain is observed too."""
        state = self._replace(estimate=estimate, known=self.known._replace(gain=estimate.gain))
        if estimate.gain is self.known.gain and self._link_scalars is not None:
            state._link_scalars = with_trace(self._link_scalars, estimate.error)
        return state

    def scalars(self, config: Config) -> Floats:
        """A fresh array [environment, user, size], laid out as `simulation.scalars` says."""
        values = self._link_scalars
        if values is None:
            values = scalars(config, self.estimate.error, self.known.gain, self.known.rician)
        groups = [with_previous_sinr(values, self.previous_sinr)]
        if self.queue is not None:
            groups.insert(0, queue_scalars(config, self.queue))
        if self.link is not None:
            groups.insert(0, adaptation_scalars(self.link))
        return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)
