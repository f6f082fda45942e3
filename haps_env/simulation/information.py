"""All that the platforms may act on in one slot."""

from typing import NamedTuple, Self

from ..compute.arrays import Floats
from ..config import Config
from ..physics.fleet import ONE_PLATFORM, Fleet
from ..physics.knowledge import Estimate, Knowledge
from ..step.link_adaptation import LinkState
from ..step.queues import QueueState
from ..step.record import Known
from ..step.scalars import gain_scalars, user_scalars
from ..step.state import State


def known_of(fleet: Fleet, estimate: Estimate) -> Known:
    """What the step takes of an `estimate` by link."""
    by_platform = fleet.by_platform
    return Known(by_platform(fleet.owns), by_platform(estimate.error), by_platform(estimate.gain))


class InformationState(NamedTuple):
    """Estimates change slowly, so every platform has those of all links.

    The properties are by user, and a user's row is what its own platform knows of it.

    Attributes:
        known_by_link: what an estimator is given.
        state: as the slot has begun. A platform knows the others' users only by `state.heard`.
        fleet: who serves whom.
        slot: the slot's number in its episode.
        gain_scalars: those of `known_by_link`, if they are at hand.
    """

    estimate_by_link: Estimate
    known_by_link: Knowledge
    state: State
    fleet: Fleet = ONE_PLATFORM
    slot: int = 0
    gain_scalars: Floats | None = None

    @property
    def estimate(self) -> Estimate:
        return self.fleet.own_fields(self.estimate_by_link)

    @property
    def known(self) -> Knowledge:
        return self.fleet.own_fields(self.known_by_link)

    @property
    def queue(self) -> QueueState | None:
        """With traffic, the queues that this slot meets."""
        return self.state.now.queue

    @property
    def link(self) -> LinkState | None:
        """With link adaptation, each user's margin and the fate of its last block."""
        return self.state.link

    def acting_on(self, estimate: Estimate) -> Self:
        """The state with this `estimate` by link, and with the same observed gain."""
        return self._replace(estimate_by_link=estimate)

    def with_estimate(self, estimate: Estimate) -> "InformationState":
        """The state through an estimator, whose idea of the gain is observed too."""
        known = self.known_by_link._replace(gain=estimate.gain)
        at_hand = self.gain_scalars if estimate.gain is self.known_by_link.gain else None
        return InformationState(estimate, known, self.state, self.fleet, self.slot, at_hand)

    def scalars(self, config: Config) -> Floats:
        """A fresh array [environment, user, size], laid out as `step.scalars` says."""
        known, own, of_gain = self.known_by_link, self.fleet.own, self.gain_scalars
        if of_gain is None:
            of_gain = gain_scalars(config, known.gain, known.rician)
        return user_scalars(config, self.state, own(self.estimate_by_link.error), own(of_gain))
