"""From seeds to all that no action changes: the simulator's slots, and the estimates of them."""

from collections.abc import Sequence

import numpy as np
from gymnasium.utils import seeding

from ..config import Config
from ..errors import HapsError
from ..estimation.estimators import Estimation
from ..physics.knowledge import Estimate
from ..randomness import Generators
from ..simulation.simulator import Simulator

Seeds = int | Sequence[int | None] | None


class World:
    """A batch of episodes in lockstep. Several environments can play in one, and share its work.

    Attributes:
        generator: the first episode's, from which the others branch off unless they have seeds.
        seed: that of `generator`, if it is known.
    """

    def __init__(self, config: Config, num_envs: int = 1, threads: int = 1) -> None:
        self.simulator, self.num_envs = Simulator(config, num_envs, threads), num_envs
        self.generator: np.random.Generator | None = None
        self.seed: int | None = None
        self._generators: list[np.random.Generator] = []
        self._estimates: dict[Estimation, Estimate] = {}

    def reset(self, seed: Seeds = None) -> None:
        """Starts the next episodes. With a number for `seed`, episode i gets `seed` + i."""
        generators = self.seeded(seed)
        self._estimates = {}
        self.simulator.reset(generators)

    def seeded(self, seed: Seeds) -> Generators:
        """Each environment's generator: a new one where it has a seed, and else the last."""
        seeds = self._one_each(seed)
        self.branch_off()
        for env, own in enumerate(seeds):
            if own is not None:
                self._generators[env] = seeding.np_random(own)[0]
        if seeds[0] is not None:
            self.generator, self.seed = self._generators[0], seeds[0]
        return self._generators

    def branch_off(self) -> None:
        """If `generator` is a new one, this draws the other episodes' generators from it."""
        if self.generator is None:
            self.generator, self.seed = seeding.np_random()
        if not self._generators or self._generators[0] is not self.generator:
            others = self.generator.integers(2**63, size=(self.num_envs - 1, 2))
            self._generators = [self.generator, *map(np.random.default_rng, others)]

    def advance(self) -> None:
        """Moves on to the next slot."""
        self._estimates = {}
        self.simulator.advance()

    def require_live(self, what: str) -> None:
        """A world of stored episodes refuses here `what` it does not keep."""

    def estimate(self, estimation: Estimation) -> Estimate:
        """This slot's, by link. An estimator runs at most once in a slot."""
        if estimation not in self._estimates:
            known, slot = self.simulator.knowledge, self.simulator.slot
            self._estimates[estimation] = estimation.estimate(known, slot)
        return self._estimates[estimation]

    def _one_each(self, seed: Seeds) -> list[int | None]:
        count = self.num_envs
        if seed is None:
            return [None] * count
        if isinstance(seed, int | np.integer):
            return [int(seed) + env for env in range(count)]
        if not isinstance(seed, Sequence) and not np.ndim(seed):
            raise HapsError(f"seed = {seed!r}: give a whole number, or one for each environment")
        if len(seed) != count:
            raise HapsError(f"got {len(seed)} seeds for {count} environments")
        return [None if own is None else int(own) for own in seed]
