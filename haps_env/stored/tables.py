"""All that the step needs of stored episodes, in single precision and with no antenna axis."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..compute.arrays import Bools, Complexes, Floats, Rows, mapped
from ..config import Config
from ..step.record import Closest


class Needs(NamedTuple):
    """What is kept beyond the task's observations and rewards."""

    critic: bool = False  # what `state="full"` appends
    knowledge: bool = False  # all that a wrapper's `observation` is told, but the reports
    estimates: bool = False  # for the project's learners and baselines, which work on them
    as_live: bool = False  # the live episodes' own frames, draws and double precision


class BySlot(NamedTuple):
    """Arrays [slot, episode, ...], where P counts the platforms.

    Attributes:
        trace: [K], each user's observed tr C.
        gain_scalars: [K, 2], those of its own link.
        true_gain: [P, K], E‖h‖².
        true: with nulling, hₖᴴĝⱼ as complex [P, K, K]. Fixed beams need only |hₖᴴĝⱼ|², from beam
            j's own platform: [1, K, K].
        error: [P, K], each link's estimated tr C.
        gain: [P, K], each link's estimated ‖h‖².
        knowledge: the fields of `Knowledge` that follow the report, [P, K, ...].
        arrivals_mbit: [frame, K]. A traffic function's frames are always kept.
        chance: [K], the draws that decide the blocks.
    """

    trace: Floats
    gain_scalars: Floats
    true_gain: Floats
    true: Floats | Complexes
    error: Floats | None
    gain: Floats | None
    critic: Floats | None
    knowledge: tuple[Rows, ...] | None
    arrivals_mbit: Floats | None
    chance: Floats | None


class ByEstimate(NamedTuple):
    """What changes only with the estimated directions: arrays [estimate, episode, ...].

    Attributes:
        serves: [P, K].
        assumed: as `BySlot.true`, with the estimates in the place of the true channels.
        directions: [P, K, K], the estimates in an orthonormal basis of the space that they span.
    """

    serves: Bools
    closest: Closest
    assumed: Floats | Complexes | None
    directions: Complexes | None


class Tables(NamedTuple):
    """They have one slot more than an episode, for its final observation.

    Attributes:
        held_slots: for how many slots each estimate is held.
    """

    config: Config
    held_slots: int
    by_slot: BySlot
    by_estimate: ByEstimate

    @property
    def episodes(self) -> int:
        return self.by_slot.trace.shape[1]

    @property
    def episode_slots(self) -> int:
        return self.by_slot.trace.shape[0] - 1

    def converted(self, convert: Callable[[Any], Any]) -> "Tables":
        """With `convert` of each array, such as its copy in another library."""
        return Tables(self.config, self.held_slots, *mapped(convert, self[2:]))
