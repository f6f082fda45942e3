"""The replay: whole rounds of short episodes, with each observation stored once."""

from typing import NamedTuple

import numpy as np

from haps_env.compute.arrays import Floats, Ints, Rows

from .designs.base import View


class Round(NamedTuple):
    """One episode in each environment. Arrays are [slot, environment, K, ...]."""

    kept: View  # one slot longer than the rest: it ends with the true final observation
    controls: Floats
    features: Floats  # the critic's input for the executed action
    rewards: Floats


class Draw(NamedTuple):
    """Where in the replay a batch of slots lies. Each array is [batch]."""

    places: Ints
    slots: Ints
    envs: Ints


class Replay:
    """A ring of the latest `capacity_rounds` rounds."""

    def __init__(self, capacity_rounds: int) -> None:
        self.capacity = capacity_rounds
        self.rounds = 0
        self._arrays: dict[str, Rows] = {}

    def add(self, index: int, played: Round) -> None:
        """Stores round number `index` over the oldest."""
        parts = {**played._asdict(), **played.kept}
        del parts["kept"]
        self._kept_names = list(played.kept)
        for name, values in parts.items():
            if name not in self._arrays:
                self._arrays[name] = np.zeros((self.capacity, *values.shape), values.dtype)
            self._arrays[name][index % self.capacity] = values
        self.rounds = index + 1

    def draw(self, rng: np.random.Generator, count: int) -> Draw:
        """`count` slots, drawn evenly and with replacement."""
        _, slots, envs, _ = self._arrays["rewards"].shape
        sizes = (min(self.rounds, self.capacity), slots, envs)
        return Draw(*[rng.integers(size, size=count) for size in sizes])

    def take(self, name: str, draw: Draw) -> Rows:
        """The drawn slots' values [batch, K, ...] of a field of `Round`, or of what it keeps."""
        return self._arrays[name][draw]

    def kept(self, draw: Draw, *, following: bool = False) -> View:
        """The drawn observations, or those after them, which lie in the same episodes."""
        shifted = draw._replace(slots=draw.slots + following)
        return {name: self.take(name, shifted) for name in self._kept_names}

    def controls(self) -> Floats:
        """The stored rounds' controls, oldest first. With the seeds, they fix all the rest."""
        stored = np.arange(max(0, self.rounds - self.capacity), self.rounds)
        return self._arrays.get("controls", np.empty(0, np.float32))[stored % self.capacity]
