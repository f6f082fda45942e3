"""The PettingZoo parallel form: a dict by agent."""

from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space
from pettingzoo import ParallelEnv

from ..compute.arrays import Rows
from ..envs.results import Step
from ..errors import NotResetError
from ..step.slot import INFO_KEYS
from .base import ACTION_MASK, RENDERING, Form
from .unwrapped import Unwrapped


class ParallelForm(Form, ParallelEnv):
    """Each agent has its own copy of the spaces, so that each can be seeded."""

    metadata = {"name": "haps_v0", **RENDERING, "is_parallelizable": True}  # noqa: RUF012
    np_random = Form._np_random

    @cached_property
    def possible_agents(self) -> list[str]:
        return list(self._core.agents.names)

    @property
    def agents(self) -> list[str]:
        try:
            return list(self._core.agents.names) if self._core.running else []
        except NotResetError:
            return []

    @cached_property
    def observation_spaces(self) -> dict[str, Space[Any]]:
        agents = self._core.agents
        return {agent: deepcopy(agents.spaces.observation) for agent in agents.names}

    @cached_property
    def action_spaces(self) -> dict[str, Space[Any]]:
        agents = self._core.agents
        return {agent: deepcopy(agents.spaces.action) for agent in agents.names}

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        first = self._reset(seed, options)
        return self._by_agent(first.observations[0]), self._infos(first)

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        core = self._core.going_on()
        step, agents = core.step(core.agents.from_dict(actions)), core.agents.names
        return (
            self._by_agent(step.observations[0]),
            self._by_agent(step.rewards[0].tolist()),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, step.ended),
            self._infos(step),
        )

    def _by_agent(self, rows: Rows | list[Any]) -> dict[str, Any]:
        # Not strict: asking an array for one more row makes NumPy raise, which is slow.
        return dict(zip(self._core.agents.names, rows, strict=False))

    def _infos(self, step: Step) -> dict[str, dict[str, Any]]:
        """A user's values are floats, and a platform's arrays with a row for each user."""
        columns = {
            key: rows[0].tolist() if rows.ndim == 2 else list(rows[0])
            for key, rows in step.infos.items()
        }
        if step.masks is not None:  # Gymnasium samples several choices from a tuple of masks
            masks = step.masks[0].astype(np.int8)
            columns[ACTION_MASK] = [own if own.ndim == 1 else tuple(own) for own in masks]
        # Dict displays are several times faster than dict(zip(…)).
        sinr, rate, power, outage, efficiency = INFO_KEYS
        usual = zip(*[columns.pop(key) for key in INFO_KEYS], strict=True)
        infos = [{sinr: a, rate: b, power: c, outage: d, efficiency: e} for a, b, c, d, e in usual]
        for key, column in columns.items():
            for info, value in zip(infos, column, strict=True):
                info[key] = value
        return self._by_agent(infos)


class HapsParallelEnv(Unwrapped, ParallelForm):
    """One agent for each user's beam. See docs/environment.md."""
