"""With `link="nr"`, the platform picks each scheme from its estimate, and may lose a block.

The inner loop chooses the schemes, and the outer loop learns each user's margin.
"""

from typing import NamedTuple

from ..compute.arrays import Bools, Floats, Ints, constant, namespace
from ..config import Config
from ..physics import mcs
from ..physics.channel import to_db

NO_BLOCK = -1  # the `mcs` of a beam that is off


class LinkState(NamedTuple):
    """What the platform remembers of each user's link: [environment, user]."""

    margin_db: Floats
    last_block_lost: Bools


class Blocks(NamedTuple):
    """One slot's transport blocks: [environment, user]."""

    mcs: Ints  # `NO_BLOCK` where none was sent
    lost: Bools
    rate_mbps: Floats  # 0 unless the block arrived

    @property
    def sent(self) -> Bools:
        return self.mcs != NO_BLOCK


def first_link_state(config: Config, zeros: Floats) -> LinkState:
    """Before an episode, from `zeros` [environment, user]."""
    return LinkState(zeros + config.margin_db, zeros > 0)


def no_blocks(zeros: Floats) -> Blocks:
    """As before the first slot."""
    return Blocks(namespace(zeros).full_like(zeros, NO_BLOCK, dtype=int), zeros > 0, zeros)


def chosen_schemes(link: LinkState, expected_sinr: Floats, power_w: Floats) -> Ints:
    """Each user's scheme, from what the platform knows alone."""
    highest = mcs.highest_mcs(to_db(expected_sinr) - link.margin_db)
    return namespace(power_w).where(power_w > 0, highest, NO_BLOCK)


def sent_blocks(
    config: Config, link: LinkState, schemes: Ints, true_sinr: Floats, chance: Floats
) -> tuple[LinkState, Blocks]:
    """A block is lost if its uniform draw, `chance`, is under its error rate."""
    sent = schemes != NO_BLOCK
    lost = sent & (chance < mcs.block_error_rate(to_db(true_sinr), schemes))
    efficiency_bps_hz = constant(mcs.EFFICIENCY_BPS_HZ, true_sinr)[schemes] * (sent & ~lost)
    link = LinkState(
        mcs.next_margin_db(link.margin_db, config.olla_step_db, sent, lost),
        namespace(lost).where(sent, lost, link.last_block_lost),
    )
    return link, Blocks(schemes, lost, config.data_bandwidth_mhz * efficiency_bps_hz)
