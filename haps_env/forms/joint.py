"""The Gymnasium form: one controller for all agents, with arrays [agent, ...]."""

from functools import cached_property
from typing import Any

import gymnasium
from gymnasium import Space

from ..compute.arrays import Rows
from ..envs.results import Step
from ..tasks.spaces import repeated
from .base import RENDERING, Form, joint_infos
from .unwrapped import Unwrapped

GYMNASIUM_METADATA = RENDERING | {"render_modes": ["human", "rgb_array", "rgb_array_list"]}


class JointForm(Form, gymnasium.Env):
    """The reward is the agents' mean, and each agent's own is in the info."""

    metadata = GYMNASIUM_METADATA

    @cached_property
    def observation_space(self) -> Space[Any]:  # type: ignore[override]
        return self._for_all(self._core.agents.spaces.observation)

    @cached_property
    def action_space(self) -> Space[Any]:  # type: ignore[override]
        return self._for_all(self._core.agents.spaces.action)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        first = self._reset(seed, options)
        return self._observations(first), self._info(first)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict]:
        core = self._core.going_on()
        step = core.step(core.agents.from_array(action))
        return self._observations(step), self._reward(step), False, step.ended, self._info(step)

    def _for_all(self, space: Space[Any]) -> Space[Any]:
        return repeated(space, (len(self._core.agents.names),))

    def _observations(self, step: Step) -> Rows | tuple[Rows, ...]:
        return step.observations[0]

    def _reward(self, step: Step) -> float | list[float]:
        return float(step.rewards.mean())

    def _info(self, step: Step) -> dict[str, Any]:
        return {key: rows[0] for key, rows in joint_infos(step).items()}


class HapsEnv(Unwrapped, JointForm):
    """What `gymnasium.make` returns."""
