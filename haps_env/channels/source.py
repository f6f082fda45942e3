"""What the simulator asks of a channel model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ..arrays import Array
from ..config import Config
from ..randomness import Generators

# With every packet lost, the report in hand at reset is this much older than the delay.
MAX_LOST_SLOTS = 10_000


class ChannelWarning(UserWarning):
    """The settings ask for a channel that may not be the one that was meant."""


class Conditions(NamedTuple):
    """The slowly changing state of each link: [slot, environment, user]."""

    cosines: Array  # with a last axis of 2
    gain: Array
    rician: Array
    correlation: Array
    drift_rad: Array


class ChannelSource(ABC):
    """Slots are given as integers [slot, environment, user], or broadcast to that shape."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @abstractmethod
    def reset(self, generators: Generators, max_cycles: int) -> None:
        """Draws a new episode for each environment. The generators are the source's to keep."""

    @abstractmethod
    def plan(self, slots: Array, elapsed: Array) -> Conditions:
        """Prepares `slots`, each `elapsed` slots after the one before it (inf for the first)."""

    @abstractmethod
    def fading(self, planned: slice, envs: slice, out: Array) -> None:
        """Writes the channel [slot, environment, user, M], with E‖·‖² = 1.

        `planned` picks from the slots of the last `plan`. Each comes once, and in order.
        """

    def close(self) -> None:  # noqa: B027
        """Lets go of any file. The next `reset` may open it again."""

    def slots_left(self) -> float:
        """The most slots that the episode can have."""
        return float("inf")

    def max_lost_slots(self) -> Array:
        """How far the past reaches beyond the feedback delay, for each environment."""
        return MAX_LOST_SLOTS
