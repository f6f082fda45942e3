"""The PettingZoo parallel form."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from ..config import Config
from ..step.slot import INFO_KEYS
from ..tasks import observations
from ..tasks.actions import agent_names
from ..tasks.state import state_space
from .core import RENDER_FPS, RENDER_MODES, Core
from .forms import ParallelForm
from .interface import ArrayEnv, Native, StepResult


class AgentSpaces:
    """Each agent's own copy of the spaces, so that each can be seeded."""

    unwrapped: Any
    possible_agents: list[str]
    observation_spaces: dict[str, Space[Any]]
    action_spaces: dict[str, Space[Any]]

    def _set_observation_space(self, space: Box) -> None:
        self.observation_spaces = {agent: deepcopy(space) for agent in self.possible_agents}
        self.state_space = state_space(self.unwrapped.config, space, self.unwrapped.state_kind)

    def _set_action_space(self, space: Space[Any]) -> None:
        self.action_spaces = {agent: deepcopy(space) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]


class ParallelApi(ArrayEnv, AgentSpaces, ParallelEnv):
    """An `ArrayEnv` behind PettingZoo's parallel interface."""

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        return self._public_reset(seed, options)

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        return self._public_step(actions)


class HapsParallelEnv(Core, ParallelApi):
    """One agent for each user's beam. See docs/environment.md."""

    def __init__(
        self, config: Config, render_mode: str | None = None, state: str = "observations"
    ) -> None:
        self.possible_agents = agent_names(config.num_users)
        super().__init__(
            config, ParallelForm(self.possible_agents.copy()), 1, render_mode, state=state
        )
        self.metadata = {
            "name": "haps_v0",
            "render_modes": list(RENDER_MODES),
            "render_fps": RENDER_FPS,
            "is_parallelizable": True,
        }
        self.agents: list[str] = []
        self.np_random: np.random.Generator | None = None
        self._all_false = dict.fromkeys(self.possible_agents, False)
        self._set_observation_space(observations.observation_space(config))
        self._set_action_space(self._full_action_space)

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        if seed is not None or self.np_random is None:
            self.np_random = seeding.np_random(None if seed is None else int(seed))[0]
        self._start([self.np_random])
        self.agents = list(self.possible_agents)
        return self._infos()

    def play(self, actions: Native) -> StepResult:
        agents, rewards = self.possible_agents, self._play_slot(actions).outcome.reward
        self.agents = list(agents) if self.running else []
        return StepResult(
            dict(zip(agents, rewards[0].tolist(), strict=True)),
            self._all_false.copy(),
            self._all_false.copy() if self.running else dict.fromkeys(agents, True),
            self._infos(),
        )

    def render(self, mode: str | None = None) -> NDArray[np.uint8] | None:  # RLlib passes a mode
        return self._render()

    def close(self) -> None:
        self._close()

    def _infos(self) -> dict[str, dict[str, float]]:
        """`Downlink.info` by agent. Dict displays are several times faster than dict(zip(…))."""
        columns = {key: rows[0].tolist() for key, rows in self._started().info().items()}
        sinr, rate, power, outage, efficiency = INFO_KEYS
        usual = [columns.pop(key) for key in INFO_KEYS]
        infos = {
            agent: {sinr: a, rate: b, power: c, outage: d, efficiency: e}
            for agent, a, b, c, d, e in zip(self.possible_agents, *usual, strict=True)
        }
        for key, column in columns.items():
            for info, value in zip(infos.values(), column, strict=True):
                info[key] = value
        return infos
