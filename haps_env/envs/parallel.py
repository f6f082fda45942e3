"""The PettingZoo parallel form."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from .. import actions as action_layout
from .. import observations
from ..arrays import Array
from ..config import Config
from .core import INFO_KEYS, RENDER_FPS, RENDER_MODES, Core


def tiled(space: Box, *counts: int) -> Box:
    return Box(np.tile(space.low, counts), np.tile(space.high, counts))


class AgentSpaces:
    """Each agent's own copy of the spaces, so that each can be seeded."""

    possible_agents: list[str]

    def _set_spaces(self, observation_space: Box, action_space: Box) -> None:
        agents = self.possible_agents
        self.observation_spaces: Any = {agent: deepcopy(observation_space) for agent in agents}
        self.action_spaces: Any = {agent: deepcopy(action_space) for agent in agents}
        self.state_space = tiled(observation_space, len(agents))

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]


class HapsParallelEnv(Core, AgentSpaces, ParallelEnv):
    """One agent for each user's beam. See docs/environment.md."""

    def __init__(self, config: Config, render_mode: str | None = None) -> None:
        self._setup(config, 1, render_mode)
        self.metadata = {
            "name": "haps_v0",
            "render_modes": list(RENDER_MODES),
            "render_fps": RENDER_FPS,
            "is_parallelizable": True,
        }
        self.possible_agents = action_layout.agent_names(config.num_users)
        self.agents: list[str] = []
        self._all_false = dict.fromkeys(self.possible_agents, False)
        self._set_spaces(
            observations.observation_space(config), action_layout.action_space(self._action_size)
        )
        self.np_random: np.random.Generator | None = None

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None or self.np_random is None:
            self.np_random = seeding.np_random(None if seed is None else int(seed))[0]
        self._start([self.np_random])
        self.agents = list(self.possible_agents)
        return self._by_agent(self._observations()), self._infos()

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        self._require_running()
        agents = self.possible_agents
        check = action_layout.shaped_actions  # `_advance` checks the values
        outcome = self._advance(
            action_layout.stack_actions(actions, agents, self._action_size, check)
        )
        self.agents = list(agents) if self._running else []
        return (
            self._by_agent(self._observations()),
            self._by_agent(outcome.reward.tolist()),
            self._all_false.copy(),
            self._all_false.copy() if self._running else dict.fromkeys(agents, True),
            self._infos(),
        )

    def state(self) -> Array:
        return self._observations().reshape(-1)

    def render(self, mode: str | None = None) -> Array | None:  # RLlib passes a mode
        return self._render()

    def close(self) -> None:
        self._close_window()

    def _by_agent(self, values: Any) -> dict:
        # Not strict: asking an array for one more row makes NumPy raise, which is slow.
        return dict(zip(self.possible_agents, values, strict=False))

    def _infos(self) -> dict:
        sinr, rate, power, outage, efficiency = INFO_KEYS
        last = self._outcome
        own = last.sinr, last.rate_mbps, last.power_w, last.outage.astype(float)
        columns, shared = map(np.ndarray.tolist, own), float(last.energy_efficiency_mbit_j)
        return {
            agent: {sinr: a, rate: b, power: c, outage: d, efficiency: shared}
            for agent, a, b, c, d in zip(self.possible_agents, *columns, strict=True)
        }
