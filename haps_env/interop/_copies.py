"""What the batched adapters share: copies of a parallel environment, played in lockstep."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode
from pettingzoo import ParallelEnv

from ..arrays import Floats
from ..envs.batching import batched
from ..errors import HapsError


class Step(NamedTuple):
    """Arrays [copy, agent, ...]. At an episode's end, the observations are its final ones."""

    observations: Floats
    rewards: Floats
    ended: bool
    infos: dict[str, Floats]


class UnknownWrapperError(HapsError):
    """The environment has a wrapper that has no vector form."""


class Copies:
    """The vector form of `env`, seen agent by agent. It never resets by itself."""

    def __init__(self, env: ParallelEnv, count: int) -> None:
        vector = batched(env, count, AutoresetMode.DISABLED)
        if vector is None:
            raise UnknownWrapperError(
                f"cannot batch {type(env).__name__}: it must be a haps_env.parallel_env, with no "
                "wrappers but those of haps_env.wrappers"
            )
        self.vector: Any = vector
        self.agents: list[str] = list(env.possible_agents)
        self.shape: tuple[int, int] = (self.vector.num_envs, len(self.agents))
        self.observation_space: Any = env.observation_space(self.agents[0])
        self.action_space: Any = env.action_space(self.agents[0])
        self.discrete = isinstance(self.action_space, Discrete)
        if (generator := env.unwrapped.np_random) is not None:
            self._go_on_with(generator)

    def _go_on_with(self, generator: np.random.Generator) -> None:
        """The first copy plays what a seeded `env` would play next, and the others branch off."""
        own = self.vector.unwrapped.np_random = deepcopy(generator)
        self.vector.reset()  # draws the others' seeds
        own.bit_generator.state = generator.bit_generator.state

    def reset(self, seed: int | None = None) -> Step:
        observations, info = self.vector.reset(seed=seed)
        return Step(observations, np.zeros(self.shape, np.float32), False, _agent_infos(info))

    def step(self, actions: Any) -> Step:
        observations, _, _, truncations, info = self.vector.step(actions)
        rewards = info["agent_reward"].astype(np.float32)
        return Step(observations, rewards, bool(truncations[0]), _agent_infos(info))


def _agent_infos(info: dict[str, Floats]) -> dict[str, Floats]:
    """The parallel form's keys: no masks, and no reward."""
    return {key: it for key, it in info.items() if key[0] != "_" and key != "agent_reward"}
