"""An RLlib environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

from ..forms.base import ACTION_MASK
from ..step.beams import LEVELS_DB
from ..wrappers import apply_wrappers
from ..wrappers.factory import parallel_env


class HapsMultiAgentEnv(ParallelPettingZooEnv):
    """The parallel environment for RLlib, with its agents in order.

    Args:
        config: the arguments of `haps_env.parallel_env`, as RLlib's `env_config`. Its key
            "wrappers" may hold your own, as for `haps_env.wrappers.apply_wrappers`. With "masks",
            an observation is a dict of "observations" and "action_mask", as RLlib has it.
    """

    def __init__(self, config: dict[str, Any] | None = None) -> None:
        options = dict(config or {})
        wrappers = options.pop("wrappers", ())
        env = apply_wrappers(parallel_env(**options), wrappers)
        super().__init__(env)
        # RLlib's adapter takes the agents from a set, so their order differs between processes.
        self.agents, self.possible_agents = list(env.possible_agents), list(env.possible_agents)
        # Another library's wrapper changes these methods, and not the dicts of spaces.
        self.observation_space = Dict([(it, env.observation_space(it)) for it in self.agents])
        self.action_space = Dict([(it, env.action_space(it)) for it in self.agents])
        self.render_mode, self._has_masks = env.render_mode, bool(options.get("masks"))
        if self._has_masks:
            for agent in self.agents:
                shape = (*env.action_space(agent).shape, len(LEVELS_DB))
                mask = Box(0, 1, shape, np.float32)
                parts = {"observations": env.observation_space(agent), ACTION_MASK: mask}
                self.observation_space[agent] = Dict(parts)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        observations, infos = super().reset(seed=seed, options=options)
        return self._with_masks(observations, infos), infos

    def step(self, action_dict: dict) -> tuple[dict, ...]:
        observations, *middle, infos = super().step(action_dict)
        return self._with_masks(observations, infos), *middle, infos

    def _with_masks(self, observations: dict, infos: dict) -> dict:
        if not self._has_masks:
            return observations
        return {
            agent: {
                "observations": seen,
                ACTION_MASK: np.array(infos[agent][ACTION_MASK], np.float32),
            }
            for agent, seen in observations.items()
        }
