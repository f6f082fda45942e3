"""The Gymnasium forms: one controller for all beams, single and vector."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Tuple
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from ..config import Config
from ..errors import HapsError, unknown_name, whole_number
from ..simulation.downlink import Downlink
from ..support.arrays import Bools, Floats
from ..tasks import observations
from ..tasks.action_checks import AgentSpace
from ..tasks.state import state_space
from .core import RENDER_FPS, RENDER_MODES, Core
from .forms import AGENT_REWARD, SingleForm, TupleForm, VectorForm, repeated, tiled
from .interface import ArrayEnv, Native, Rows, StepResult
from .time_limit import outer_time_limit

Seeds = int | Sequence[int | None] | None


def set_joint_spaces(
    env: gymnasium.Env | VectorEnv,
    users: int,
    observation_space: Box | None,
    action_space: AgentSpace | None,
) -> None:
    """Gives a single or a vector `env` its spaces, from those of one agent. None keeps one."""
    for name, space in (("observation_space", observation_space), ("action_space", action_space)):
        if space is None:
            continue
        if isinstance(env, VectorEnv):
            setattr(env, f"single_{name}", repeated(space, (users,)))
            setattr(env, name, repeated(space, (env.num_envs, users)))
        elif isinstance(getattr(env, "form", None), TupleForm):
            setattr(env, name, Tuple([deepcopy(space) for _ in range(users)]))
        else:
            setattr(env, name, repeated(space, (users,)))
    if observation_space is not None:
        set_state_space(env, observation_space)


def set_state_space(env: Any, observation_space: Box) -> None:
    """From one agent's observations. As with its other spaces, a vector form has a single one."""
    space = state_space(env.config, observation_space, env.unwrapped.state_kind)
    if env.form.is_batch:
        env.single_state_space, space = space, tiled(space, env.num_envs, 1)
    env.state_space = space


def _info(downlink: Downlink) -> dict[str, Floats]:
    # The reward is the agents' mean, so a multi-agent trainer finds each agent's own here.
    return {**downlink.info(), AGENT_REWARD: downlink.last.outcome.reward.astype(float)}


class GymnasiumApi(ArrayEnv, gymnasium.Env):
    """An `ArrayEnv` behind Gymnasium's interface."""

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Rows, dict]:
        return self._public_reset(seed, options)

    def step(self, action: Rows) -> tuple[Rows, float, bool, bool, dict]:
        return self._public_step(action)


class VectorApi(ArrayEnv, VectorEnv):
    """An `ArrayEnv` behind Gymnasium's vector interface."""

    def reset(self, *, seed: Seeds = None, options: dict | None = None) -> tuple[Rows, dict]:
        return self._public_reset(seed, options)

    def step(self, actions: Rows) -> tuple[Rows, Floats, Bools, Bools, dict]:
        return self._public_step(actions)


class HapsEnv(Core, GymnasiumApi):
    """One environment, with arrays [user, ...] and the agents' mean reward."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, config: Config, render_mode: str | None = None, state: str = "observations"
    ) -> None:
        super().__init__(config, SingleForm(config.num_users), 1, render_mode, state=state)
        self.metadata = {**self.metadata, "render_modes": list(RENDER_MODES)}
        spaces = observations.observation_space(config), self._full_action_space
        set_joint_spaces(self, config.num_users, *spaces)

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        gymnasium.Env.reset(self, seed=int(seed) if isinstance(seed, np.integer) else seed)
        downlink = self._start([self.np_random])
        if self.config.has_traffic:
            self._check_time_limit(outer_time_limit(self))
        return {key: rows[0] for key, rows in _info(downlink).items()}

    def play(self, actions: Native) -> StepResult:
        reward = float(self._play_slot(actions).outcome.reward.mean())
        info = {key: rows[0] for key, rows in _info(self._started()).items()}
        return StepResult(reward, False, not self.running, info)

    def render(self) -> Any:
        return self._render()

    def close(self) -> None:
        self._close()


class HapsVectorEnv(Core, VectorApi):
    """Environments in lockstep. With `reset(seed=s)`, number i is a single one seeded s + i."""

    metadata = {**HapsEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    # Gymnasium collects frames for a single environment, and has no such wrapper for a vector.
    _render_modes = (*RENDER_MODES, "rgb_array_list")
    _envs = slice(None)

    def __init__(
        self,
        config: Config,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int = 1,
        state: str = "observations",
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, 10**9)
        self.metadata = {**self.metadata, "render_modes": list(self._render_modes)}
        self.autoreset_mode = autoreset_mode
        form = VectorForm(config.num_users, self.num_envs)
        super().__init__(config, form, self.num_envs, render_mode, threads, state)
        spaces = observations.observation_space(config), self._full_action_space
        set_joint_spaces(self, config.num_users, *spaces)
        self._generators: list[np.random.Generator] = []
        self._collected: list[tuple[NDArray[np.uint8], ...]] = []

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._autoreset_mode

    @autoreset_mode.setter
    def autoreset_mode(self, chosen: AutoresetMode | str) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(chosen, AutoresetMode) and chosen not in modes:
            raise unknown_name("autoreset_mode", chosen, modes)
        self._autoreset_mode = self.metadata["autoreset_mode"] = AutoresetMode(chosen)

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        if not np.all((options or {}).get("reset_mask", True)):
            raise HapsError("reset_mask must select every environment: they run in lockstep")
        self._seed(seed)
        return self._masked(_info(self._start(self._generators)))

    def play(self, actions: Native) -> StepResult:
        self._started()
        if not self.running and self.autoreset_mode == AutoresetMode.NEXT_STEP:
            info = self.begin(None, None)
            return StepResult(np.zeros(self.num_envs), self._flags(False), self._flags(False), info)
        reward = self._play_slot(actions).outcome.reward.mean(-1)
        info, ended = self._masked(_info(self._started())), not self.running
        if ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final_slots, played = self._observed_slots, self.played
            # The outermost wrapper puts its own observations in the place of this None.
            info = self.begin(None, None) | self._masked({"final_obs": None, "final_info": info})
            self._observed_slots, self.played = final_slots + self._observed_slots, played
        return StepResult(reward, self._flags(False), self._flags(ended), info)

    def render(self) -> Any:
        if self.render_mode == "rgb_array_list":
            slots, self._collected = self._collected, []
            return tuple([frames[env] for frames in slots] for env in range(self.num_envs))
        return self._frames() if self.render_mode == "rgb_array" else self._render()

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_simulator"):  # Gymnasium also closes one whose settings were refused
            self._close()

    def _frames(self) -> tuple[NDArray[np.uint8], ...]:
        return tuple(self._frame(env) for env in range(self.num_envs))

    def _begin_slot(self, downlink: Downlink) -> None:
        super()._begin_slot(downlink)
        if self.render_mode == "rgb_array_list":  # a reset starts a new list
            self._collected = [*(self._collected if self.played else ()), self._frames()]

    def _seed(self, seed: Seeds) -> None:
        """`np_random` is the first environment's generator. Assigning it reseeds them all."""
        if not self._generators or self._generators[0] is not self.np_random:
            others = self.np_random.integers(2**63, size=(self.num_envs - 1, 2))
            self._generators = [self.np_random, *map(np.random.default_rng, others)]
        if seed is None:
            return
        if isinstance(seed, int | np.integer):
            seed = [int(seed) + env for env in range(self.num_envs)]
        if not isinstance(seed, Sequence) and not np.ndim(seed):
            raise HapsError(f"seed = {seed!r}: give a whole number, or one for each environment")
        if len(seed) != self.num_envs:
            raise HapsError(f"got {len(seed)} seeds for {self.num_envs} environments")
        for env, own in enumerate(seed):
            if own is not None:
                self._generators[env] = seeding.np_random(int(own))[0]
        if seed[0] is not None:
            self._np_random, self._np_random_seed = self._generators[0], int(seed[0])

    def _flags(self, value: bool) -> Bools:
        return np.full(self.num_envs, value)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        return {**info, **{f"_{key}": self._flags(True) for key in info}}
