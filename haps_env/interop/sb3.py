"""Stable-Baselines3, with one policy shared by all agents."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from ..compute.arrays import Bools, Floats
from ..envs.results import Step
from ..errors import HapsError, whole_number
from ..forms.base import ACTION_MASK, check_options
from ..wrappers.trials import BatchingError
from ._copies import Copies
from ._sb3_attributes import SharedAttributes
from ._sb3_supersuit import FINAL_STATE, TIME_LIMIT, OneAtATime


class _BatchedVecEnv(SharedAttributes):
    """Row c·K + k is agent k of copy c. All rows share `vector_env`."""

    def __init__(self, copies: Copies) -> None:
        self._copies, self.vector_env = copies, copies.vector
        self._envs, self._users = [copies.vector], copies.shape[1]
        rows = copies.shape[0] * copies.shape[1]
        super().__init__(rows, copies.observation_space, copies.action_space)

    def reset(self, seed: int | None = None, options: dict | None = None) -> Floats:
        for given in (options, *self._options):
            check_options(given)
        first = self._copies.reset(self._seeds[0] if seed is None else seed)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._row_infos(first)
        return self._row_observations(first)

    def step_async(self, actions: np.ndarray) -> None:
        shape, given = self.action_space.shape or (), np.asarray(actions)
        if given.size != self.num_envs * np.prod(shape) or len(given) != self.num_envs:
            expected = (self.num_envs, *shape)
            raise HapsError(f"the actions have shape {given.shape}, and must have {expected}")
        self._actions = given.reshape(*self._copies.shape, *shape)

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict]]:
        step = self._copies.step(self._actions)
        observations, infos = self._row_observations(step), self._row_infos(step)
        if step.ended:
            states = self._copies.core.state()
            for row, info in enumerate(infos):
                info["terminal_observation"], info[TIME_LIMIT] = observations[row], True
                info[FINAL_STATE] = states[row // self._copies.shape[1]]
            first = self._copies.reset()  # a seed that is waiting is kept for `reset`
            observations = self._row_observations(first)
            self.reset_infos = self._row_infos(first)
        return observations, step.rewards.reshape(-1), np.full(self.num_envs, step.ended), infos

    def _row_observations(self, step: Step) -> Floats:
        return step.observations.reshape(self.num_envs, *step.observations.shape[2:])

    def _row_infos(self, step: Step) -> list[dict]:
        # Filling copies of one dict, a key at a time, is twice as fast as `dict(zip(…))`.
        blank = dict.fromkeys(step.infos)
        infos = [blank.copy() for _ in range(self.num_envs)]
        for key, values in step.infos.items():
            by_row = values.reshape(self.num_envs, *values.shape[2:])
            column = by_row.tolist() if by_row.ndim == 1 else by_row
            for info, value in zip(infos, column, strict=True):
                info[key] = value
        if step.masks is not None:
            for info, mask in zip(infos, step.masks.reshape(self.num_envs, -1), strict=True):
                info[ACTION_MASK] = mask
        return infos

    def close(self) -> None:
        self._copies.vector.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture for each copy, since it shows all of that copy's agents."""
        return self._copies.vector.render() or [None] * self._copies.shape[0]


def make_vec_env(
    env: ParallelEnv, copies: int = 1, *, threads: int = 1, stored_episodes: int | None = None
) -> Any:
    """An SB3 vector environment with one row for each agent of each copy of `env`.

    The copies run as one batch, in your own subclasses of `haps_env.wrappers.Wrapper` too. In any
    other wrapper they run one at a time, through SuperSuit, and a warning says so. Either way, the
    last step keeps its infos, `terminal_observation` and `terminal_state`, and marks the time limit
    so that values bootstrap there.

    `get_attr`, `set_attr` and `env_method` reach every wrapper. Of an array [environment, user,
    ...] of your own wrapper, each row gets its entry. All else is shared between rows. With
    `masks=True`, `env_method("action_masks")` gives each row's mask, as `MaskablePPO` asks.

    Args:
        env: a parallel environment. It is copied as it is now, and then left alone.
        copies: how many episodes run side by side. After `seed(s)` or `PPO(seed=s)`, copy i plays
            the episodes of seed s + i.
        threads: how many threads share the work on the antennas. It changes only rounding.
        stored_episodes: simulate so many training episodes once, and then draw from those.

    Returns:
        A `VecEnv` of `copies` × K rows, copy by copy.
    """
    count = whole_number("copies", copies, 1, 10**9)
    try:
        return _BatchedVecEnv(Copies(env, count, threads, stored_episodes))
    except BatchingError as error:
        reason = str(error)
    if stored_episodes is not None:
        raise HapsError(f"stored_episodes needs the copies in one batch: {reason}")
    if threads != 1:
        raise HapsError(f"threads = {threads!r} needs the copies in one batch: {reason}")
    made = OneAtATime(env, count)
    warnings.warn(
        f"the copies run one at a time, through SuperSuit, which is slow: {reason}", stacklevel=2
    )
    return made
