"""The Gymnasium forms: one controller for all beams, single and vector."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv

from .. import actions as action_layout
from .. import observations
from ..arrays import Array
from ..config import Config
from ..errors import HapsError, whole_number
from ..knowledge import Knowledge
from .core import INFO_KEYS, RENDER_FPS, RENDER_MODES, Core
from .parallel import tiled

# The reward is the agents' mean, so a multi-agent trainer finds each agent's own in the info.
_KEYS = (*INFO_KEYS, "agent_reward")


def set_joint_spaces(env: Any, users: int, observation_space: Box, action_space: Box) -> None:
    """Gives a single or a vector `env` its spaces, from those of one agent."""
    leading: tuple[int, ...] = (users, 1)
    if isinstance(env, VectorEnv):
        env.single_observation_space = tiled(observation_space, *leading)
        env.single_action_space = tiled(action_space, *leading)
        leading = (env.num_envs, *leading)
    env.observation_space = tiled(observation_space, *leading)
    env.action_space = tiled(action_space, *leading)


def object_array(rows: Array) -> Array:
    """One object for each environment: the form of Gymnasium's `final_obs`."""
    return np.fromiter(rows, dtype=object, count=len(rows))


class _JointCore(Core):
    def _setup(self, config: Config, num_envs: int, render_mode: str | None) -> None:
        super()._setup(config, num_envs, render_mode)
        self.metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}
        set_joint_spaces(
            self,
            config.num_users,
            observations.observation_space(config),
            action_layout.action_space(self._action_size),
        )

    def _named_info(self) -> dict[str, Any]:
        last = self._outcome
        efficiency = last.energy_efficiency_mbit_j[..., None].repeat(self.config.num_users, -1)
        rows = last.sinr, last.rate_mbps, last.power_w, last.outage, efficiency, last.reward
        return {key: row.astype(float) for key, row in zip(_KEYS, rows, strict=True)}


class HapsEnv(_JointCore, gymnasium.Env):
    def __init__(self, config: Config, render_mode: str | None = None) -> None:
        self._setup(config, 1, render_mode)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Array, dict]:
        super().reset(seed=seed)
        self._start([self.np_random])
        return self._observations(), self._named_info()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict]:
        self._require_running()
        shaped = action_layout.shaped_actions(action, (self.config.num_users, self._action_size))
        reward = float(self._advance(shaped).reward.mean())
        return self._observations(), reward, False, not self._running, self._named_info()

    def render(self) -> Any:
        return self._render()

    def close(self) -> None:
        self._close_window()


class HapsVectorEnv(_JointCore, VectorEnv):
    """Environments in lockstep. With `reset(seed=s)`, number i is a single one seeded s + i."""

    _envs = slice(None)

    def __init__(
        self,
        config: Config,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, 10**9)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self._setup(config, self.num_envs, render_mode)
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self._generators: list[Any] = [None] * self.num_envs
        self.final_knowledge: Knowledge | None = None  # behind the last `final_obs`

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict | None = None
    ) -> tuple[Array, dict]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise HapsError("reset_mask must select every environment: they run in lockstep")
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + env for env in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise HapsError(f"got {len(seed)} seeds for {self.num_envs} environments")
        for env, own in enumerate(seed):
            if own is not None or self._generators[env] is None:
                self._generators[env] = seeding.np_random(None if own is None else int(own))[0]
        self._start(self._generators)
        return self._observations(), self._named_info()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict]:
        self._started()
        if not self._running and self.autoreset_mode == AutoresetMode.NEXT_STEP:
            first, info = self.reset()
            return first, np.zeros(self.num_envs), self._flags(False), self._flags(False), info
        self._require_running()
        shape = (self.num_envs, self.config.num_users, self._action_size)
        reward = self._advance(action_layout.shaped_actions(actions, shape)).reward.mean(-1)
        seen, info, ended = self._observations(), self._named_info(), not self._running
        if ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            self.final_knowledge = self.knowledge
            final = self._masked({"final_obs": object_array(seen), "final_info": info})
            seen, info = self.reset()
            info.update(final)
        return seen, reward, self._flags(False), self._flags(ended), info

    def render(self) -> Any:
        if self.render_mode == "rgb_array":
            return tuple(self._frame(env) for env in range(self.num_envs))
        return self._render()

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_window"):  # Gymnasium also closes one whose settings were refused
            self._close_window()

    def _flags(self, value: bool) -> Array:
        return np.full(self.num_envs, value)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        return {**info, **{f"_{key}": self._flags(True) for key in info}}

    def _named_info(self) -> dict[str, Any]:
        return self._masked(super()._named_info())
