"""The layouts of PettingZoo and Gymnasium, to and from rows [environment, user, ...]."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete, Tuple

from ..support.arrays import Floats
from ..tasks.action_checks import AgentSpace, check_all, check_dict
from .interface import Form, Native, Rows, StepResult

Spaces = tuple[Space[Any] | None, Space[Any] | None]
AGENT_REWARD, ACTION_MASK = "agent_reward", "action_mask"


def tiled(space: Box, *counts: int) -> Box:
    """`space` with its bounds repeated, as by `numpy.tile`."""
    return Box(np.tile(space.low, counts), np.tile(space.high, counts), dtype=space.dtype.type)


def repeated(space: AgentSpace, leading: tuple[int, ...]) -> Space[Any]:
    """One agent's `space`, for each place of the `leading` axes."""
    shape = (*leading, *(space.shape or ()))
    if isinstance(space, Discrete | MultiDiscrete):
        counts = space.n if isinstance(space, Discrete) else space.nvec
        return MultiDiscrete(np.full(shape, counts), start=np.full(shape, space.start))
    if isinstance(space, MultiBinary):
        return MultiBinary(shape)
    return tiled(space, *leading, *[1] * len(space.shape))


def object_array(rows: Rows) -> Rows:
    """One object for each environment: the form of Gymnasium's `final_obs`."""
    return np.fromiter(rows, dtype=object, count=len(rows))


def _common(spaces: Sequence[Space[Any]]) -> Space[Any] | None:
    return spaces[0] if len({space.shape for space in spaces}) == 1 else None


class ParallelForm(Form):
    """A dict by agent."""

    def __init__(self, agents: list[str]) -> None:
        self._agents = agents

    def stack(self, values: Native) -> Rows:
        return np.array([[values[agent] for agent in self._agents]])

    def unstack(self, rows: Rows) -> Native:
        # Not strict: asking an array for one more row makes NumPy raise, which is slow.
        return dict(zip(self._agents, rows[0], strict=False))

    def actions(self, actions: Native, space: AgentSpace, finite: bool = True) -> Rows:
        return check_dict(actions, self._agents, space, finite)[None]

    def agent_spaces(self, env: Any) -> Spaces:
        if list(env.possible_agents) != self._agents:
            return None, None
        return (
            _common([env.observation_space(agent) for agent in self._agents]),
            _common([env.action_space(agent) for agent in self._agents]),
        )

    def rewards(self, step: StepResult) -> Floats | None:
        return self.stack(step.reward).astype(float)

    def with_rewards(self, step: StepResult, rewards: Floats) -> StepResult:
        return step._replace(reward=dict(zip(self._agents, rewards[0].tolist(), strict=True)))

    def with_team_reward(self, step: StepResult) -> StepResult:
        mean = float(np.mean(list(step.reward.values())))
        return step._replace(reward=dict.fromkeys(step.reward, mean))

    def put_info(self, info: Native, key: str, rows: Rows) -> None:
        for agent, row in self.unstack(rows).items():
            info[agent][key] = row


class TupleForm(Form):
    """A tuple by agent, and a list of rewards."""

    def __init__(self, users: int) -> None:
        self._users = users

    def stack(self, values: Native) -> Rows:
        return np.array([values])

    def unstack(self, rows: Rows) -> Native:
        return tuple(rows[0])

    def actions(self, actions: Native, space: AgentSpace, finite: bool = True) -> Rows:
        return check_all(actions, (self._users,), space, finite)[None]

    def agent_spaces(self, env: Any) -> Spaces:
        return self._first_agents(env.observation_space), self._first_agents(env.action_space)

    def rewards(self, step: StepResult) -> Floats | None:
        is_by_agent = np.shape(step.reward) == (self._users,)
        return self.stack(step.reward).astype(float) if is_by_agent else None

    def with_rewards(self, step: StepResult, rewards: Floats) -> StepResult:
        return step._replace(reward=rewards[0].tolist())

    def with_team_reward(self, step: StepResult) -> StepResult:
        return step._replace(reward=[float(np.mean(step.reward))] * self._users)

    def _first_agents(self, space: Space[Any]) -> Space[Any] | None:
        is_by_agent = isinstance(space, Tuple) and len(space) == self._users
        return _common(space.spaces) if is_by_agent else None  # type: ignore[attr-defined]


class SingleForm(Form):
    """An array [user, ...], and the mean reward. Each agent's own is in the info."""

    def __init__(self, users: int) -> None:
        self._users = users

    def stack(self, values: Native) -> Rows:
        return np.asarray(values)[None]

    def unstack(self, rows: Rows) -> Native:
        return rows[0]

    def actions(self, actions: Native, space: AgentSpace, finite: bool = True) -> Rows:
        return check_all(actions, (self._users,), space, finite)[None]

    def agent_spaces(self, env: Any) -> Spaces:
        return self._first_agents(env.observation_space), self._first_agents(env.action_space)

    def rewards(self, step: StepResult) -> Floats | None:
        played = self._played(step.info)
        if step.reward_changed_by or not isinstance(played.get(AGENT_REWARD), np.ndarray):
            return None
        return self.stack(played[AGENT_REWARD])

    def with_rewards(self, step: StepResult, rewards: Floats) -> StepResult:
        step.info[AGENT_REWARD] = rewards[0]
        return step._replace(reward=float(rewards.mean()))

    def with_team_reward(self, step: StepResult) -> StepResult:
        # The reward is the team's already, whatever another library's wrapper has made of it.
        self._share(step.info, step.reward)
        return step

    def _share(self, info: Native, reward: Native) -> None:
        played = self._played(info)
        if AGENT_REWARD in played:
            played[AGENT_REWARD] = played[AGENT_REWARD] * 0 + reward  # in any array library

    def _played(self, info: Native) -> dict[str, Any]:
        """The info of the slot that was played, which a reset in the same step moves aside."""
        return info.get("final_info", info) if isinstance(info, dict) else {}

    def _first_agents(self, space: Space[Any]) -> Space[Any] | None:
        if isinstance(space, MultiDiscrete) and space.shape == (self._users,):
            return Discrete(space.nvec[0], start=space.start[0])
        if isinstance(space, Box) and len(space.shape) == 2 and space.shape[0] == self._users:
            return Box(space.low.min(0), space.high.max(0), dtype=space.dtype.type)
        return None


class VectorForm(SingleForm):
    """The rows as they are, and the mean reward of each environment."""

    is_batch = True

    def __init__(self, users: int, num_envs: int) -> None:
        super().__init__(users)
        self._num_envs = num_envs

    def stack(self, values: Native) -> Rows:
        return np.asarray(values)

    def unstack(self, rows: Rows) -> Native:
        return rows

    def actions(self, actions: Native, space: AgentSpace, finite: bool = True) -> Rows:
        return check_all(actions, (self._num_envs, self._users), space, finite)

    def agent_spaces(self, env: Any) -> Spaces:
        spaces = env.single_observation_space, env.single_action_space
        return self._first_agents(spaces[0]), self._first_agents(spaces[1])

    def with_rewards(self, step: StepResult, rewards: Floats) -> StepResult:
        self._played(step.info)[AGENT_REWARD] = rewards
        return step._replace(reward=rewards.mean(-1))

    def with_team_reward(self, step: StepResult) -> StepResult:
        if isinstance(step.info, dict):
            self._share(step.info, step.reward[:, None])
        else:  # Gymnasium's DictInfoToList
            for info, reward in zip(step.info, step.reward, strict=True):
                self._share(info, reward)
        return step

    def put_info(self, info: Native, key: str, rows: Rows) -> None:
        info[key], info[f"_{key}"] = rows, np.ones(self._num_envs, bool)

    def final_observations(self, info: Native) -> Rows | None:
        if isinstance(info, dict):
            return np.stack(info["final_obs"]) if "final_obs" in info else None
        return np.stack([own["final_obs"] for own in info]) if "final_obs" in info[0] else None

    def put_final_observations(self, info: Native, rows: Rows) -> None:
        if isinstance(info, dict):
            info["final_obs"] = object_array(rows)
        else:
            for own, row in zip(info, rows, strict=True):
                own["final_obs"] = row
