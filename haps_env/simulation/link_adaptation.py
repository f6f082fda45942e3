"""With `link="nr"`, the platform picks each scheme from its estimate, and may lose a block."""

from typing import NamedTuple

import numpy as np

from ..config import Config
from ..physics import mcs
from ..physics.channel import to_db
from ..support.arrays import Bools, Floats, Ints

NO_BLOCK = -1  # the `mcs` of a beam that is off


class LinkState(NamedTuple):
    """What the platform remembers of each user's link: [environment, user]."""

    margin_db: Floats
    last_block_lost: Bools


class Blocks(NamedTuple):
    """One slot's transport blocks: [environment, user]."""

    mcs: Ints  # `NO_BLOCK` where none was sent
    lost: Bools

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Blocks":
        """As before the first slot."""
        return cls(np.full(shape, NO_BLOCK), np.zeros(shape, bool))

    @property
    def sent(self) -> Bools:
        return self.mcs != NO_BLOCK

    def rate_mbps(self, config: Config) -> Floats:
        """The rate of the blocks that arrived."""
        return (
            config.data_bandwidth_mhz * mcs.EFFICIENCY_BPS_HZ[self.mcs] * (self.sent & ~self.lost)
        )


class LinkAdaptation:
    """The inner loop chooses the schemes, and the outer loop learns each user's margin."""

    def __init__(self, config: Config, num_envs: int) -> None:
        shape = num_envs, config.num_users
        self._step_db = config.olla_step_db
        self.state = LinkState(np.full(shape, config.margin_db), np.zeros(shape, bool))

    def choose(self, expected_sinr: Floats, power_w: Floats) -> Ints:
        """Each user's scheme [environment, user], from what the platform knows alone."""
        chosen = mcs.highest_mcs(to_db(expected_sinr) - self.state.margin_db)
        return np.where(power_w > 0, chosen, NO_BLOCK)

    def send(self, chosen: Ints, true_sinr: Floats, chance: Floats) -> Blocks:
        """A block is lost if its uniform draw, `chance`, is under its error rate."""
        sent = chosen != NO_BLOCK
        lost = sent & (chance < mcs.block_error_rate(to_db(true_sinr), chosen))
        margin_db = mcs.next_margin_db(self.state.margin_db, self._step_db, sent, lost)
        self.state = LinkState(margin_db, np.where(sent, lost, self.state.last_block_lost))
        return Blocks(chosen, lost)
