"""What the environment gives after a reset or a step."""

from typing import NamedTuple

import numpy as np

from ..compute.arrays import Bools, Complexes, Floats, Rows
from ..compute.products import inner_products
from ..simulation.information import InformationState


class Inside(NamedTuple):
    """The slot that comes next, inside all hooks, for a central critic. It must not be changed.

    Attributes:
        info_state: all that the platforms may act on.
        observations: the task's own, [environment, user, size].
        gram_at_hand: `gram_by_link`, if the task has worked that out.
    """

    info_state: InformationState
    observations: Floats
    gram_at_hand: Complexes | None

    @property
    def gram_by_link(self) -> Complexes:
        """The inner products of the observed directions."""
        direction, gram = self.info_state.estimate_by_link.direction, self.gram_at_hand
        return inner_products(direction, direction) if gram is None else gram

    @property
    def gram(self) -> Complexes:
        """A copy of them: [environment, K, K], with an axis for several platforms before the K."""
        return self.info_state.fleet.shown(self.gram_by_link).copy()

    @property
    def reach(self) -> Floats:
        """[environment, k, j]: a matched beam j's amplitude at user k, over that of k's own."""
        return self.info_state.fleet.reach(self.gram_by_link, self.info_state.estimate_by_link.gain)

    @property
    def closeness(self) -> Floats:
        """[environment, K, K]: the larger `reach` of two users, which is at most about 1."""
        fleet = self.info_state.fleet
        return self.reach if fleet.size == 1 else np.minimum(fleet.closeness(self.reach), 1)


class Step(NamedTuple):
    """Fresh arrays [environment, agent, ...]. After a reset, the rewards and most infos are 0.

    Attributes:
        ended: whether the episodes have, which they do together.
        masks: with `masks=True`, which of each agent's levels make a difference.
        own_rewards: [environment, user], the scenario's own, whatever the hooks pay.
    """

    observations: Rows
    rewards: Floats
    ended: bool
    infos: dict[str, Floats]
    masks: Bools | None
    own_rewards: Floats
    inside: Inside
