"""Who the agents are: the users, or the platforms that serve them.

Inside the environment, arrays are [environment, user, ...]. Outside, they are [environment, agent,
...], and these classes turn one into the other.
"""

from functools import partial

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ..compute.arrays import Bools, Floats, Rows
from ..simulation.simulator import Simulator
from ..tasks.action_checks import check_all, check_dict, real_numbers, stack_dict
from ..tasks.actions import agent_names
from ..tasks.spaces import Spaces, repeated
from .rewards import team_reward


class Users:
    """Each user's beam has an agent.

    Attributes:
        names: the agents', in order.
        spaces: one agent's.
    """

    group = "user"

    def __init__(self, num_users: int, spaces: Spaces) -> None:
        self.names, self.spaces = agent_names(num_users), spaces

    def from_array(self, actions: ArrayLike, num_envs: int | None = None) -> Rows:
        """The users' checked actions. Without `num_envs`, those given have no such axis."""
        if num_envs is None:
            return check_all(actions, (len(self.names),), self.spaces.action)[None]
        return check_all(actions, (num_envs, len(self.names)), self.spaces.action)

    def from_dict(self, actions: object) -> Rows:
        """The users' checked actions, from one environment's by the agents' names."""
        return check_dict(actions, self.names, self.spaces.action)[None]

    def observations(self, rows: Rows) -> Rows:
        return rows

    def rewards(self, rows: Floats) -> Floats:
        return rows

    def infos(self, infos: dict[str, Floats]) -> dict[str, Floats]:
        return infos

    def masks(self, rows: Bools) -> Bools:
        return rows


class Platforms(Users):
    """Each platform is an agent, with a row for every user: see `wrappers.PlatformAgents`."""

    group = "platform"

    def __init__(self, simulator: Simulator, spaces: Spaces, as_team: bool) -> None:
        """`spaces` are a user's. `as_team`, the platforms share their rewards equally."""
        config, (low, high) = simulator.config, (spaces.observation.low, spaces.observation.high)
        self._simulator, self._as_team = simulator, as_team
        self._users, users = Users(config.num_users, spaces), (config.num_users,)
        self.names = [f"platform_{index}" for index in range(config.num_platforms)]
        ends = np.append(np.minimum(low, 0), 0), np.append(np.maximum(high, 0), 1)
        row = Box(ends[0].astype(low.dtype), ends[1].astype(low.dtype), dtype=low.dtype.type)
        self.spaces = Spaces(repeated(row, users), repeated(spaces.action, users))

    def from_array(self, actions: ArrayLike, num_envs: int | None = None) -> Rows:
        shape = len(self.names), *(self.spaces.action.shape or ())
        leading = () if num_envs is None else (num_envs,)
        rows = real_numbers(actions, (*leading, *shape), "the actions, K for each platform,")
        serving = self._simulator.fleet.serving
        envs, users = np.indices(serving.shape)
        return self._users.from_array(rows.reshape(-1, *shape)[envs, serving, users], len(serving))

    def from_dict(self, actions: object) -> Rows:
        shape = self.spaces.action.shape or ()
        together = partial(real_numbers, shape=(len(self.names), *shape), whose="the actions")

        def alone(agent: str, action: ArrayLike) -> Rows:
            return real_numbers(action, shape, f"the action of {agent}")

        return self.from_array(stack_dict(actions, self.names, together, alone))

    def observations(self, rows: Rows) -> Rows:
        return self._own(np.pad(rows, [(0, 0), (0, 0), (0, 1)], constant_values=1))

    def rewards(self, rows: Floats) -> Floats:
        sums = self._own(rows).sum(-1)
        return team_reward(sums) if self._as_team else sums

    def infos(self, infos: dict[str, Floats]) -> dict[str, Floats]:
        return {key: self._own(rows) for key, rows in infos.items()}

    def masks(self, rows: Bools) -> Bools:
        own = self._own(rows)
        own[..., 0] = True  # a row that is ignored must still be possible to sample
        return own

    def _own(self, rows: Rows) -> Rows:
        """[environment, platform, user, ...], with zeros for the other platforms' users."""
        serving = self._simulator.fleet.serving
        envs, users = np.indices(serving.shape)
        spread = np.zeros((len(rows), len(self.names), *rows.shape[1:]), rows.dtype)
        spread[envs, serving, users] = rows
        return spread
