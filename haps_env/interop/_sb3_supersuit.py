"""SB3's rows from copies that are stepped one at a time, for wrappers with no vector form."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from ..errors import missing_extra
from ._sb3_attributes import SharedAttributes

TIME_LIMIT, FINAL_STATE = "TimeLimit.truncated", "terminal_state"


class _KeepInfos(BaseParallelWrapper):
    """SuperSuit writes a reset's infos over those of the step before it, so they are kept here."""

    def reset(self, seed: int | None = None, options: dict | None = None) -> Any:
        observations, self.reset_infos = self.env.reset(seed=seed, options=options)
        return observations, {agent: {} for agent in observations}

    def step(self, actions: dict) -> Any:
        *results, infos = self.env.step(actions)
        if not self.env.agents:
            with suppress(NotImplementedError):  # another library's wrapper may have no state
                state = self.env.state()
                infos = {agent: {**info, FINAL_STATE: state} for agent, info in infos.items()}
        return *results, infos


class OneAtATime(SharedAttributes):
    """SuperSuit's vector environment behind SB3's interface. Row c·K + k is agent k of copy c."""

    def __init__(self, env: ParallelEnv, copies: int) -> None:
        try:
            import supersuit  # only now, since batched copies do without it
        except ImportError:
            purpose = "a wrapper that cannot be batched"
            raise missing_extra(purpose, "supersuit", "examples") from None
        rows = supersuit.pettingzoo_env_to_vec_env_v1(_KeepInfos(env))
        self.venv = supersuit.concat_vec_envs_v1(rows, copies, base_class="gymnasium")
        self._keepers = [copy.par_env for copy in self.venv.vec_envs]
        self._envs = [keeper.env for keeper in self._keepers]
        self._users = len(env.possible_agents)
        self._branch_off()
        super().__init__(self.venv.num_envs, self.venv.observation_space, self.venv.action_space)

    def _branch_off(self) -> None:
        """SuperSuit copies the generator too. The first copy goes on with it, and no other."""
        first, *others = (env.unwrapped for env in self._envs)
        generator = getattr(first, "np_random", None)
        if generator is not None:
            for other, own in zip(others, generator.spawn(len(others)), strict=True):
                other.np_random = own

    def reset(self, seed: int | None = None, options: dict | None = None) -> Any:
        seed = self._seeds[0] if seed is None else seed
        observations, _ = self.venv.reset(seed=seed, options=options or self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        self._take_reset_infos()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, infos = self.venv.step_wait()
        # SuperSuit's flags are whole numbers, which VecNormalize would take for indices.
        dones = (terminated | truncated).astype(bool)
        for row in np.flatnonzero(dones):
            infos[row][TIME_LIMIT] = not terminated[row]
        if dones.any():
            self._take_reset_infos()
        return observations, rewards, dones, infos

    def _take_reset_infos(self) -> None:
        self.reset_infos = [
            keeper.reset_infos.get(agent, {})
            for keeper in self._keepers
            for agent in keeper.possible_agents
        ]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture for each copy, since it shows all of that copy's agents."""
        return [env.render() for env in self._envs]

    def close(self) -> None:
        self.venv.close()
