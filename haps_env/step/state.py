"""All that actions change, as a tree of arrays whose shapes stay the same in every slot."""

from typing import NamedTuple

from ..compute.arrays import Floats, namespace
from ..config import Config
from .link_adaptation import LinkState, first_link_state
from .queues import Frames, QueueState, no_frames, summed_up


class Status(NamedTuple):
    """What a platform tells the others of its users as a slot begins: [environment, user]."""

    queue: QueueState | None
    last_power_w: Floats


class State(NamedTuple):
    """Arrays are [environment, user].

    Attributes:
        sinr: of the last slot, linear.
        power_w: of the last slot.
        frames: with traffic, those that wait.
        link: with link adaptation, each user's margin and the fate of its last block.
        backhaul: the statuses on their way between the platforms, oldest first.
    """

    sinr: Floats
    power_w: Floats
    frames: Frames | None
    link: LinkState | None
    backhaul: tuple[Status, ...]

    @property
    def now(self) -> Status:
        """As this slot began. A platform knows it of its own users only."""
        return self.backhaul[-1]

    @property
    def heard(self) -> Status:
        """As it was `backhaul_slots` ago, which is what a platform knows of the other users."""
        return self.backhaul[0]


def first_state(config: Config, like: Floats) -> State:
    """Before an episode, no user had data and no beam was on.

    The state gets the library, the precision and the device of `like` [environment, user].
    """
    zeros = namespace(like).zeros_like(like)
    frames = no_frames(config, zeros) if config.has_traffic else None
    link = first_link_state(config, zeros) if config.has_link_adaptation else None
    idle = Status(summed_up(config, frames) if frames else None, zeros)
    return State(zeros, zeros, frames, link, (idle,) * (config.backhaul_slots + 1))
