"""What the batched adapters share: copies of a parallel environment, played in lockstep."""

from copy import deepcopy
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from ..envs.results import Step
from ..forms.base import core_of
from ..stored.environment import StoredEnvironment
from ..wrappers.batching import vector_form


class Copies:
    """A batch with the settings and the wrappers of `env`. It never resets by itself.

    Attributes:
        vector: its vector form, through which a user reaches the wrappers.
        core: its environment.
        shape: (copies, agents).
        observation_space: one agent's.
        action_space: one agent's.
    """

    def __init__(
        self, env: ParallelEnv, count: int, threads: int = 1, stored_episodes: int | None = None
    ) -> None:
        self.vector = vector_form(env, count, threads, stored_episodes)
        self.core = core_of(self.vector, "an adapter")
        if isinstance(self.core, StoredEnvironment):
            self.core.plan().check()
        self.agents = list(self.core.agents.names)
        self.shape = self.core.num_envs, len(self.agents)
        self.observation_space, self.action_space = deepcopy(self.core.agents.spaces)
        if env.np_random is not None:
            self._go_on_with(env.np_random)

    def _go_on_with(self, generator: np.random.Generator) -> None:
        """The first copy plays what a seeded `env` would play next, and the others branch off."""
        own = self.vector.np_random = deepcopy(generator)
        self.core.world.branch_off()
        own.bit_generator.state = generator.bit_generator.state

    def reset(self, seed: int | None = None) -> Step:
        """Starts an episode in each copy. Copy i gets `seed` + i."""
        return self.core.reset(seed)

    def step(self, actions: Any) -> Step:
        """Plays one slot, with actions [copy, agent, ...]. The rewards are float32."""
        step = self.core.step(self.core.going_on().agents.from_array(actions, self.shape[0]))
        return step._replace(rewards=step.rewards.astype(np.float32))
