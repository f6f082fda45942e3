"""What the simulator asks of a channel model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..compute.arrays import Complexes, Floats, Ints
from ..compute.threads import ONE_THREAD
from ..config import Config
from ..physics.platform import Platform
from ..randomness import Generators

# With every packet lost, the report in hand at reset is this much older than the delay.
MAX_LOST_SLOTS = 10_000  # how much older than the delay a report is, if every packet is lost


class Conditions(NamedTuple):
    """The slowly changing state of each link: [slot, environment, user].

    Attributes:
        cosines: the direction cosines at the platform, with a last axis of 2.
        gain: E‖h‖², linear.
        rician: κ, linear.
        correlation: α, the scatter's correlation over one slot.
        drift_rad: the most that the user's motion moves the direction in one slot.
    """

    cosines: Floats
    gain: Floats
    rician: Floats
    correlation: Floats
    drift_rad: Floats


class ChannelSource(ABC):
    """Slots are given as integers [slot, environment, user], or broadcast to that shape.

    With several platforms, its environments are the rows of an array by link: see `physics.fleet`.
    """

    is_thread_safe = False  # whether `fading` may run for several groups of environments at once
    threads = ONE_THREAD  # for `plan` to use
    num_envs = 1  # of each platform; `_first_platforms` sets it
    splits: Sequence[str] = ()  # for `reset` to use: each environment's, as `split_of` gives it

    def __init__(self, config: Config) -> None:
        self.config = config

    def _first_platforms(self, generators: Generators) -> Generators:
        """The generators that draw what an environment's platforms share."""
        self.num_envs = len(generators) // self.config.num_platforms
        return generators[: self.num_envs]

    @abstractmethod
    def reset(self, generators: Generators, max_cycles: int) -> None:
        """Draws a new episode for each environment. The generators are the source's to keep."""

    @abstractmethod
    def plan(self, slots: Ints, elapsed: Floats | int) -> Conditions:
        """Prepares `slots`, each `elapsed` slots after the one before it (inf for the first)."""

    @abstractmethod
    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        """Writes the channel [slot, environment, user, M], with E‖·‖² = 1.

        `planned` picks from the slots of the last `plan`. Each comes once, and in order.
        """

    def believed(self, slots: Ints, true: Conditions) -> Conditions:
        """The `true` conditions of `slots`, as a platform that takes itself for level has them."""
        return true

    def platform_at(self, slots: Ints) -> Platform:
        """The platform, as it is truly turned in `slots`."""
        return self.level_platform()

    def level_platform(self) -> Platform:
        """The platform, as it believes itself to be."""
        return Platform.level(self.config, self.num_envs)

    def close(self) -> None:  # noqa: B027
        """Lets go of any file. The next `reset` may open it again."""

    def slots_left(self) -> float:
        """The most slots that the episode can have."""
        return float("inf")

    def max_lost_slots(self) -> Ints | int:
        """How far the past reaches beyond the feedback delay, for each environment."""
        return MAX_LOST_SLOTS

    def recordings(self) -> Ints | None:
        """Which recording each environment plays, or None if every episode is drawn anew."""
        return None

    def poor_fits(self) -> Floats | None:
        """Each environment's share of users that fit no steering vector; None with a model."""
        return None

    def marks(self) -> Floats | None:
        """A number for each environment's episode, which another channel would change.

        It is None where the settings and the seed alone fix the episode.
        """
        return None
