"""Lets one wrapper class fit every form of the environment.

A wrapper works on arrays [environment, user, ...]. Its instance also inherits from the adapter
for the form that it wraps, so it is a `ParallelEnv`, an `Env` or a `VectorEnv` as well.
"""

from functools import cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from pettingzoo import ParallelEnv

from ..actions import check_actions, stack_actions
from ..arrays import Array
from ..config import Config
from ..envs.core import Core
from ..envs.joint import object_array, set_joint_spaces
from ..envs.parallel import AgentSpaces
from ..errors import HapsError
from ..knowledge import Knowledge


class Wrapper:
    env: Any
    _changes_actions = _changes_rewards = False
    _needs_full_observation = True

    def __new__(cls, env: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(getattr(env, "unwrapped", None), Core):
            for form, adapter in _ADAPTERS.items():
                if isinstance(env, form):
                    return _blank(cls, adapter)
        raise HapsError(
            f"{cls.__name__} wraps a parallel, Gymnasium or vector environment of haps_env, not "
            f"{type(env).__name__}; for the turn-based form, pass the option to haps_env.env"
        )

    def __init__(self, env: Any, spaces: tuple[Box, Box] | None = None) -> None:
        """`spaces`: one agent's observation and action space, if the wrapper changes them."""
        self._attach(env)
        if self._needs_full_observation and _is_compact(env):
            raise HapsError(
                f"{type(self).__name__} needs the full observation: "
                "apply it before NeighborBeamspace"
            )
        if spaces:
            self._replace_spaces(*spaces)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, type(self).__bases__, self.__dict__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)

    @property
    def config(self) -> Config:
        return self.env.unwrapped.config

    @property
    def max_cycles(self) -> int:
        return self.env.unwrapped.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self.env.unwrapped.max_cycles = slots

    def _observe(self, observations: Array, known: Knowledge) -> Array:
        """The observations to pass on, as an array that the wrapper keeps no hold of."""
        return observations

    def _act(self, actions: Array) -> Array:
        return actions

    def _reward(self, rewards: Array) -> Array:
        return rewards

    # The adapters supply these.
    _attach: Any
    _replace_spaces: Any


def _is_compact(env: Any) -> bool:
    return "neighbors" in vars(env) or ("env" in vars(env) and _is_compact(env.env))


class _Parallel(AgentSpaces, ParallelEnv):
    def _attach(self: Any, env: Any) -> None:
        self.env, self.possible_agents, self.metadata = env, env.possible_agents, env.metadata
        self._state = None

    def _replace_spaces(self, observations: Box, actions: Box) -> None:
        self._set_spaces(observations, actions)

    def _seen(self: Any, observations: dict) -> dict:
        stacked = np.array([[observations[agent] for agent in self.possible_agents]])
        self._state = self._observe(stacked, self.unwrapped.knowledge)[0]
        return self._by_agent(self._state.copy())

    def _by_agent(self, values: Any) -> dict:
        return dict(zip(self.possible_agents, values, strict=True))

    def reset(self: Any, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._seen(observations), infos

    def step(self: Any, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        if self._changes_actions:
            self.unwrapped._require_running()
            size = self.action_space(self.possible_agents[0]).shape[0]
            stacked = stack_actions(actions, self.possible_agents, size)
            actions = self._by_agent(self._act(stacked[None])[0])
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        if self._changes_rewards:
            changed = self._reward(np.array([[rewards[agent] for agent in self.possible_agents]]))
            rewards = self._by_agent(changed[0].tolist())
        return self._seen(observations), rewards, terminations, truncations, infos

    def state(self: Any) -> Array:
        self.unwrapped._started()
        return self._state.flatten()

    def render(self: Any, mode: str | None = None) -> Any:
        return self.env.render()

    def close(self: Any) -> None:
        self.env.close()

    @property
    def unwrapped(self: Any) -> Any:
        return self.env.unwrapped


class _Joint:
    def _replace_spaces(self: Any, observations: Box, actions: Box) -> None:
        set_joint_spaces(self, self.config.num_users, observations, actions)


class _Single(_Joint, gymnasium.Wrapper):
    def _attach(self, env: Any) -> None:
        gymnasium.Wrapper.__init__(self, env)

    @property
    def spec(self: Any) -> Any:  # type: ignore[override]
        # `vae` and `neighbors` are among the id's arguments, so remaking it remakes the wrapper.
        return self.env.spec

    def _seen(self: Any, observations: Array) -> Array:
        return self._observe(observations[None], self.unwrapped.knowledge)[0]

    def reset(self: Any, *, seed: int | None = None, options: dict | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._seen(observations), info

    def step(self: Any, action: Array) -> Any:
        if self._changes_actions:
            self.unwrapped._require_running()
            action = self._act(check_actions(action, self.action_space.shape)[None])[0]
        observations, reward, terminated, truncated, info = self.env.step(action)
        if self._changes_rewards:
            changed = self._reward(info["agent_reward"][None])
            reward, info["agent_reward"] = float(changed.mean()), changed[0]
        return self._seen(observations), reward, terminated, truncated, info


class _Vector(_Joint, VectorWrapper):
    def _attach(self, env: Any) -> None:
        VectorWrapper.__init__(self, env)

    def reset(self: Any, *, seed: Any = None, options: dict | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._observe(observations, self.unwrapped.knowledge), info

    def step(self: Any, actions: Array) -> Any:
        base = self.unwrapped
        playing = base._running  # false on the step that only resets, which ignores actions
        if self._changes_actions and playing:
            actions = self._act(check_actions(actions, self.action_space.shape))
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        if self._changes_rewards and playing:
            played = info.get("final_info", info)
            played["agent_reward"] = self._reward(played["agent_reward"])
            rewards = played["agent_reward"].mean(-1)
        if "final_obs" in info:
            final = self._observe(np.stack(info["final_obs"]), base.final_knowledge)
            info["final_obs"] = object_array(final)
        return self._observe(observations, base.knowledge), rewards, terminations, truncations, info


_ADAPTERS: dict[type, type] = {ParallelEnv: _Parallel, gymnasium.Env: _Single, VectorEnv: _Vector}


@cache
def _combined(wrapper: type, adapter: type) -> type:
    return type(wrapper.__name__, (wrapper, adapter), {"__module__": wrapper.__module__})


def _blank(wrapper: type, adapter: type) -> Any:
    return object.__new__(_combined(wrapper, adapter))
