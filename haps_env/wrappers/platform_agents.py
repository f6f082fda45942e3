"""Makes each platform an agent, in the place of its users."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from ..envs.forms import repeated
from ..envs.interface import Rows
from ..envs.parallel import HapsParallelEnv
from ..errors import HapsError
from ..support.arrays import Bools
from ..tasks.action_checks import ACTION_SPACES


class PlatformAgents(BaseParallelWrapper):
    """The agents `platform_0`, `platform_1`, … each see their own users' rows, and act for them.

    Who serves whom changes with the episode, so every array has a row for each of the K users.

    - An observation is [K, size + 1]. The last column is 1 for the platform's own users, and the
      other users' rows are zeros.
    - An action is [K, ...], and its rows for the other users are ignored.
    - A reward is the sum of the own users' rewards.
    - An info holds the users' infos as arrays [K, ...], with zeros for the other users.

    Args:
        env: the PettingZoo parallel form, in all other wrappers that you want.

    Examples:
        >>> import haps_env
        >>> env = PlatformAgents(haps_env.parallel_env("suite-fleet"))
        >>> observations, _ = env.reset(seed=0)
        >>> env.agents, observations["platform_0"].shape
        (['platform_0', 'platform_1', 'platform_2'], (24, 31))
    """

    def __init__(self, env: Any) -> None:
        observations, actions = _users_spaces(env)
        super().__init__(env)
        self._users = list(env.possible_agents)
        self.possible_agents = [
            f"platform_{index}" for index in range(env.unwrapped.config.num_platforms)
        ]
        low, high = np.minimum(observations.low, 0), np.maximum(observations.high, 0)
        low, high = (np.append(*ends).astype(low.dtype) for ends in ((low, 0), (high, 1)))
        row, users = Box(low, high, dtype=low.dtype.type), (len(self._users),)
        self.observation_spaces = {agent: repeated(row, users) for agent in self.possible_agents}
        self.action_spaces = {agent: repeated(actions, users) for agent in self.possible_agents}
        self.agents: list[str] = []
        self.metadata = deepcopy(env.metadata)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(observations), self._infos(infos)

    def step(self, actions: dict) -> tuple[dict, dict, dict, dict, dict]:
        chosen = self._users_actions(actions) if self.agents else {}
        observations, rewards, terminated, truncated, infos = self.env.step(chosen)
        self.agents = list(self.possible_agents) if self.env.agents else []
        own_rewards = self._own_rows(self._stacked(rewards))
        return (
            self._observations(observations),
            {agent: float(rows.sum()) for agent, rows in own_rewards.items()},
            dict.fromkeys(self.possible_agents, all(terminated.values())),
            dict.fromkeys(self.possible_agents, all(truncated.values())),
            self._infos(infos),
        )

    def _owns(self) -> dict[str, Bools]:
        serving = self.env.unwrapped.serving_platform
        return {agent: serving == index for index, agent in enumerate(self.possible_agents)}

    def _stacked(self, by_user: Mapping[str, Any]) -> Rows:
        return np.array([by_user[user] for user in self._users])

    def _own_rows(self, rows: Rows) -> dict[str, Rows]:
        found = {agent: np.zeros_like(rows) for agent in self.possible_agents}
        for agent, owns in self._owns().items():
            found[agent][owns] = rows[owns]
        return found

    def _observations(self, by_user: Mapping[str, Any]) -> dict[str, Rows]:
        return self._own_rows(np.pad(self._stacked(by_user), [(0, 0), (0, 1)], constant_values=1))

    def _infos(self, by_user: Mapping[str, Any]) -> dict[str, dict[str, Rows]]:
        by_key = {
            key: self._own_rows(np.array([by_user[user][key] for user in self._users]))
            for key in by_user[self._users[0]]
        }
        return {
            agent: {key: by_key[key][agent] for key in by_key} for agent in self.possible_agents
        }

    def _users_actions(self, actions: Any) -> dict[str, Any]:
        """The environment checks their values."""
        if not isinstance(actions, Mapping) or actions.keys() != set(self.agents):
            raise HapsError(f"give a dict with one action for each of {', '.join(self.agents)}")
        chosen: dict[str, Any] = {}
        for agent, owns in self._owns().items():
            shape, wanted = np.shape(actions[agent]), self.action_space(agent).shape
            if shape != wanted:
                raise HapsError(f"the action of {agent} has the shape {shape}, not {wanted}")
            chosen |= {self._users[user]: actions[agent][user] for user in np.flatnonzero(owns)}
        return {user: chosen[user] for user in self._users}


def _users_spaces(env: Any) -> tuple[Box, Any]:
    if isinstance(env, ParallelEnv) and isinstance(env.unwrapped, HapsParallelEnv):
        observations, actions = env.unwrapped.form.agent_spaces(env)
        has_known_actions = isinstance(actions, ACTION_SPACES)
        if isinstance(observations, Box) and observations.low.ndim == 1 and has_known_actions:
            return observations, actions
    raise HapsError(
        "PlatformAgents wraps haps_env.parallel_env(...), with an agent for each user and flat "
        "observations"
    )
