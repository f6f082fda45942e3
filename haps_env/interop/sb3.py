"""Stable-Baselines3, with one policy shared by all agents."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import supersuit
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices
from supersuit.vector.sb3_vector_wrapper import SB3VecEnvWrapper

from ..arrays import Bools, Floats
from ..errors import HapsError, whole_number
from ._copies import Copies, Step, UnknownWrapperError

_FINAL = "final_info"
_TIME_LIMIT = "TimeLimit.truncated"


class _BatchedVecEnv(VecEnv):
    """Row c·K + k is agent k of copy c. All rows share one vector environment's attributes."""

    def __init__(self, copies: Copies) -> None:
        self._copies = copies
        rows = copies.shape[0] * copies.shape[1]
        super().__init__(rows, copies.observation_space, copies.action_space)

    def reset(self, seed: int | None = None, options: dict | None = None) -> Floats:
        first = self._copies.reset(self._seeds[0] if seed is None else seed)
        self._reset_seeds()
        self._reset_options()  # the environment takes none
        self.reset_infos = self._row_infos(first)
        return first.observations.reshape(self.num_envs, -1)

    def step_async(self, actions: np.ndarray) -> None:
        shape, given = self.action_space.shape or (), np.asarray(actions)
        if given.size != self.num_envs * np.prod(shape) or len(given) != self.num_envs:
            expected = (self.num_envs, *shape)
            raise HapsError(f"the actions have shape {given.shape}, and must have {expected}")
        self._actions = given.reshape(*self._copies.shape, *shape)

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict]]:
        step = self._copies.step(self._actions)
        observations, infos = step.observations.reshape(self.num_envs, -1), self._row_infos(step)
        if step.ended:
            for info, final in zip(infos, observations, strict=True):
                info["terminal_observation"], info[_TIME_LIMIT] = final, True
            first = self._copies.reset()  # a seed that is waiting is kept for `reset`
            observations = first.observations.reshape(self.num_envs, -1)
            self.reset_infos = self._row_infos(first)
        return observations, step.rewards.reshape(-1), np.full(self.num_envs, step.ended), infos

    def _row_infos(self, step: Step) -> list[dict]:
        # Filling copies of one dict, a key at a time, is twice as fast as `dict(zip(…))`.
        blank = dict.fromkeys(step.infos)
        infos = [blank.copy() for _ in range(self.num_envs)]
        for key, values in step.infos.items():
            for info, value in zip(infos, values.ravel().tolist(), strict=True):
                info[key] = value
        return infos

    def close(self) -> None:
        self._copies.vector.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture for each copy, since it shows all of that copy's agents."""
        return self._copies.vector.render() or [None] * self._copies.shape[0]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._for_each(getattr(self._copies.vector, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise HapsError(f"{attr_name} can be set for all rows only: they run in lockstep")
        setattr(self._copies.vector, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Calls the vector environment's method once, and gives each row the result."""
        return self._for_each(getattr(self._copies.vector, method_name)(*args, **kwargs), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        env = self._copies.vector
        while not isinstance(env, wrapper_class) and env is not env.unwrapped:
            env = env.env
        return self._for_each(isinstance(env, wrapper_class), indices)

    def _for_each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]


class _KeepFinalInfo(BaseParallelWrapper):
    """SuperSuit writes the reset's infos over the last step's, so a copy rides along."""

    def step(self, actions: dict) -> Any:
        *results, truncations, infos = self.env.step(actions)
        for agent, info in infos.items():
            if truncations[agent]:
                info[_FINAL] = {**info, _TIME_LIMIT: True}
        return *results, truncations, infos


class _MendedVecEnv(SB3VecEnvWrapper):
    _next_seed: int | None = None

    def seed(self, seed: int | None = None) -> Any:
        """As in SB3's own vector environments, the seed takes effect at the next reset."""
        self._next_seed = seed
        return [seed] * self.num_envs

    def reset(self, seed: int | None = None, options: dict | None = None) -> Any:
        chosen, self._next_seed = self._next_seed if seed is None else seed, None
        observations, self.reset_infos = self.venv.reset(seed=chosen)
        return observations

    def step_wait(self) -> Any:
        *results, infos = super().step_wait()
        for info in infos:
            info.update(info.pop(_FINAL, {}))
        return *results, infos


def _one_at_a_time(env: ParallelEnv, copies: int) -> VecEnv:
    rows = supersuit.pettingzoo_env_to_vec_env_v1(_KeepFinalInfo(env))
    joined = supersuit.concat_vec_envs_v1(rows, copies, base_class="gymnasium")
    # SuperSuit copies the generator too. The first copy goes on with it, and the rest branch off.
    first, *others = (it.par_env.unwrapped for it in joined.vec_envs)
    if (generator := getattr(first, "np_random", None)) is not None:
        for other, own in zip(others, generator.spawn(len(others)), strict=True):
            other.np_random = own
    return _MendedVecEnv(joined)


def make_vec_env(env: ParallelEnv, copies: int = 1) -> Any:
    """An SB3 vector environment with one row for each agent of each copy of `env`.

    The copies run as one batch. If `env` has a wrapper from outside `haps_env.wrappers`, they run
    one at a time, through SuperSuit. Either way, the last step keeps its infos and its final
    observation, and marks the time limit so that values bootstrap there.

    Args:
        env: a parallel environment, which is left as it is.
        copies: how many episodes run side by side. After `seed(s)` or `PPO(seed=s)`, copy i plays
            the episodes of seed s + i.

    Returns:
        A `VecEnv` of `copies` × K rows, copy by copy.
    """
    count = whole_number("copies", copies, 1, 10**9)
    try:
        return _BatchedVecEnv(Copies(env, count))
    except UnknownWrapperError:
        return _one_at_a_time(env, count)
