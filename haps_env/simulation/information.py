"""All that the platform may act on in one slot."""

from typing import NamedTuple, Self

import numpy as np

from ..config import Config
from ..physics.fleet import ONE_PLATFORM, Fleet
from ..physics.knowledge import Estimate, Knowledge
from ..support.arrays import Floats
from .backhaul import Status
from .link_adaptation import LinkState
from .queues import QueueState
from .scalars import adaptation_scalars, queue_scalars, scalars, with_previous_sinr, with_trace


class Shared(NamedTuple):
    """What several platforms know beyond each user's own link."""

    fleet: Fleet
    estimate: Estimate  # by link: estimates change slowly, so all platforms have them all
    known: Knowledge  # by link
    now: Status  # a platform knows this of its own users only
    heard: Status  # and this of the others


class InformationState(NamedTuple):
    """Arrays are [environment, user, ...].

    With several platforms, a user's row is what its own platform knows of it.

    Attributes:
        slot: the slot's number in its episode.
        queue: with traffic, the queues that this slot meets.
        link: with link adaptation, each user's margin and the fate of its last block.
        shared: with several platforms, what they tell each other.
        link_scalars: the link's `scalars` for `estimate`, if they are at hand.
    """

    estimate: Estimate
    known: Knowledge
    previous_sinr: Floats
    slot: int = 0
    queue: QueueState | None = None
    link: LinkState | None = None
    shared: Shared | None = None
    link_scalars: Floats | None = None

    @property
    def fleet(self) -> Fleet:
        """Who serves whom."""
        return self.shared.fleet if self.shared else ONE_PLATFORM

    @property
    def estimate_by_link(self) -> Estimate:
        """Of every platform's link to every user."""
        return (self.shared or self).estimate

    @property
    def known_by_link(self) -> Knowledge:
        """Of the same links. It is what an estimator is given."""
        return (self.shared or self).known

    def acting_on(self, estimate: Estimate) -> Self:
        """The state with this `estimate` by link, and with the same observed gain."""
        shared = self.shared._replace(estimate=estimate) if self.shared else None
        return self._replace(
            estimate=self.fleet.own_fields(estimate), shared=shared, link_scalars=None
        )

    def with_estimate(self, estimate: Estimate) -> Self:
        """The state through an estimator, whose idea of the gain is observed too."""
        own, shared = self.fleet.own_fields(estimate), self.shared
        if shared:
            known = shared.known._replace(gain=estimate.gain)
            shared = shared._replace(estimate=estimate, known=known)
        at_hand = None
        if estimate.gain is self.known_by_link.gain and self.link_scalars is not None:
            at_hand = with_trace(self.link_scalars, own.error)
        own_known = self.known._replace(gain=own.gain)
        return self._replace(estimate=own, known=own_known, shared=shared, link_scalars=at_hand)

    def scalars(self, config: Config) -> Floats:
        """A fresh array [environment, user, size], laid out as `simulation.scalars` says."""
        values = self.link_scalars
        if values is None:
            values = scalars(config, self.estimate.error, self.known.gain, self.known.rician)
        groups = [with_previous_sinr(values, self.previous_sinr)]
        if self.queue is not None:
            groups.insert(0, queue_scalars(config, self.queue))
        if self.link is not None:
            groups.insert(0, adaptation_scalars(self.link))
        return groups[0] if len(groups) == 1 else np.concatenate(groups, axis=-1)
