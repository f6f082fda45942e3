"""Stable-Baselines3 through SuperSuit, with one policy shared by all agents."""

from typing import Any

import supersuit
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper
from supersuit.vector.sb3_vector_wrapper import SB3VecEnvWrapper

_FINAL = "final_info"


class _KeepFinalInfo(BaseParallelWrapper):
    """SuperSuit writes the reset's infos over the last step's, so a copy rides along."""

    def step(self, actions: dict) -> Any:
        *results, truncations, infos = self.env.step(actions)
        for agent, info in infos.items():
            if truncations[agent]:
                info[_FINAL] = {**info, "TimeLimit.truncated": True}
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


def make_vec_env(env: ParallelEnv, copies: int = 1) -> Any:
    """An SB3 vector environment with one row for each agent of each copy of `env`.

    Unlike plain SuperSuit, it keeps the last step's infos, marks the time limit so that values
    bootstrap there, and accepts `PPO(seed=…)`.
    """
    rows = supersuit.pettingzoo_env_to_vec_env_v1(_KeepFinalInfo(env))
    return _MendedVecEnv(supersuit.concat_vec_envs_v1(rows, copies, base_class="gymnasium"))
