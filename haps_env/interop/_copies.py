"""What the batched adapters share: copies of a parallel environment, played in lockstep."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode
from pettingzoo import ParallelEnv

from ..envs.forms import ACTION_MASK, AGENT_REWARD
from ..support.arrays import Bools, Floats
from ..wrappers.batching import vector_form
from ..wrappers.runner import has_masks


class BatchStep(NamedTuple):
    """Arrays [copy, agent, ...]. At an episode's end, the observations are its final ones."""

    observations: Floats
    rewards: Floats
    ended: bool
    infos: dict[str, Floats]  # each [copy, agent]
    masks: Bools | None = None  # [copy, agent, level], with `masks=True`


class Copies:
    """The vector form of `env`, seen agent by agent. It never resets by itself.

    Attributes:
        vector: the vector form, in wrappers like those of `env`.
        shape: (copies, agents).
        observation_space: one agent's.
        action_space: one agent's.
    """

    def __init__(self, env: ParallelEnv, count: int, threads: int = 1) -> None:
        self.vector: Any = vector_form(env, count, AutoresetMode.DISABLED, threads)
        self.agents: list[str] = list(env.possible_agents)
        self.shape: tuple[int, int] = (self.vector.num_envs, len(self.agents))
        self.observation_space: Any = env.observation_space(self.agents[0])
        self.action_space: Any = env.action_space(self.agents[0])
        self.has_masks = has_masks(env)
        self.discrete = isinstance(self.action_space, Discrete)
        if env.unwrapped.np_random is not None:
            self._go_on_with(env.unwrapped.np_random)

    def _go_on_with(self, generator: np.random.Generator) -> None:
        """The first copy plays what a seeded `env` would play next, and the others branch off."""
        own = self.vector.unwrapped.np_random = deepcopy(generator)
        self.vector.unwrapped._seed(None)  # draws the others' seeds
        own.bit_generator.state = generator.bit_generator.state

    def reset(self, seed: int | None = None) -> BatchStep:
        """Starts an episode in each copy. Copy i gets `seed` + i."""
        observations, info = self.vector.reset(seed=seed)
        return _batch_step(observations, np.zeros(self.shape, np.float32), False, info)

    def step(self, actions: Any) -> BatchStep:
        """Plays one slot, with actions [copy, agent, ...]."""
        observations, _, _, truncations, info = self.vector.step(actions)
        rewards = info[AGENT_REWARD].astype(np.float32)
        return _batch_step(observations, rewards, bool(truncations[0]), info)


def _batch_step(observations: Floats, rewards: Floats, ended: bool, info: dict) -> BatchStep:
    """With the parallel form's keys: not the reward, nor Gymnasium's flags that a key is there."""
    infos = {key: rows for key, rows in info.items() if key[0] != "_" and key != AGENT_REWARD}
    masks = infos.pop(ACTION_MASK).astype(bool) if ACTION_MASK in infos else None
    return BatchStep(observations, rewards, ended, infos, masks)
