"""Gymnasium's vector form: arrays [environment, agent, ...]."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv

from ..compute.arrays import Bools, Floats, Rows
from ..envs.world import Seeds
from ..errors import HapsError, unknown_name
from ..tasks.spaces import repeated
from .base import Form, joint_infos
from .joint import GYMNASIUM_METADATA
from .unwrapped import Unwrapped


class VectorForm(Form, VectorEnv):
    """Environments in lockstep. With `reset(seed=s)`, number i is a single one seeded s + i.

    A reward is the agents' mean, and each agent's own is in the info.
    """

    metadata = GYMNASIUM_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _envs = slice(None)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return self._core.num_envs

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return AutoresetMode(self.metadata["autoreset_mode"])

    @autoreset_mode.setter
    def autoreset_mode(self, chosen: AutoresetMode | str) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(chosen, AutoresetMode) and chosen not in modes:
            raise unknown_name("autoreset_mode", chosen, modes)
        self.metadata["autoreset_mode"] = AutoresetMode(chosen)

    @cached_property
    def single_observation_space(self) -> Space[Any]:  # type: ignore[override]
        return repeated(self._core.agents.spaces.observation, (len(self._core.agents.names),))

    @cached_property
    def single_action_space(self) -> Space[Any]:  # type: ignore[override]
        return repeated(self._core.agents.spaces.action, (len(self._core.agents.names),))

    @cached_property
    def single_state_space(self) -> Box:
        return self._core.state_space()

    @cached_property
    def observation_space(self) -> Space[Any]:  # type: ignore[override]
        return repeated(self.single_observation_space, (self.num_envs,))

    @cached_property
    def action_space(self) -> Space[Any]:  # type: ignore[override]
        return repeated(self.single_action_space, (self.num_envs,))

    @cached_property
    def state_space(self) -> Box:
        return repeated(self.single_state_space, (self.num_envs,))

    def reset(self, *, seed: Seeds = None, options: dict | None = None) -> tuple[Rows, dict]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise HapsError("reset_mask must select every environment: they run in lockstep")
        first = self._reset(seed, options)
        return first.observations, self._marked(joint_infos(first))

    def step(self, actions: Rows) -> tuple[Rows, Floats, Bools, Bools, dict]:
        if self.autoreset_mode == AutoresetMode.NEXT_STEP and not self._core.running:
            step = self._core.reset()
        else:
            core = self._core.going_on()
            step = core.step(core.agents.from_array(actions, self.num_envs))
        observations, info = step.observations, self._marked(joint_infos(step))
        if step.ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = {
                "final_obs": _one_object_each(observations),
                "final_state": _one_object_each(self.state()),
                "final_info": info,
            }
            observations, info = self.reset()
            info |= self._marked(final)
        return observations, step.rewards.mean(-1), self._all(False), self._all(step.ended), info

    def close(self, **kwargs: Any) -> None:
        super().close()
        self.closed = True

    def __del__(self) -> None:
        """Gymnasium 1.1 would close here what a wrapper still shares with another."""

    def _all(self, value: bool) -> Bools:
        return np.full(self.num_envs, value)

    def _marked(self, info: dict[str, Any]) -> dict[str, Any]:
        """With Gymnasium's flags that every environment has each key."""
        return {**info, **{f"_{key}": self._all(True) for key in info}}


class HapsVectorEnv(Unwrapped, VectorForm):
    """What `gymnasium.make_vec` returns."""


def _one_object_each(rows: Rows) -> Rows:
    """The form of Gymnasium's `final_obs`."""
    return np.fromiter(rows, dtype=object, count=len(rows))
