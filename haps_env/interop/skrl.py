"""skrl's multi-agent wrapper, for one environment or a batch."""

from typing import Any

import numpy as np
import torch
from pettingzoo import ParallelEnv
from skrl import config
from skrl.envs.wrappers.torch.base import MultiAgentEnvWrapper
from skrl.envs.wrappers.torch.pettingzoo_envs import PettingZooWrapper

from ..envs.results import Step
from ..errors import HapsError, whole_number
from ..forms.base import ACTION_MASK
from ._copies import Copies

_ByAgent = dict[str, torch.Tensor]
_FINAL = "final"


class _BatchedWrapper(MultiAgentEnvWrapper):
    """skrl's trainers never reset a batch, so the last step of an episode starts the next."""

    def __init__(self, env: ParallelEnv, copies: Copies) -> None:
        self._copies = copies
        super().__init__(self._copies.vector)
        self._unwrapped = env  # skrl reads the agents and their spaces here
        self.vector_env = self._copies.vector
        self._seed = config.torch.key

    @property
    def num_envs(self) -> int:
        return self._copies.shape[0]

    @property
    def agents(self) -> list[str]:
        return list(self._copies.agents)

    @property
    def num_agents(self) -> int:
        return len(self._copies.agents)

    def reset(self) -> tuple[_ByAgent, dict[str, Any]]:
        first, self._seed = self._copies.reset(self._seed), None
        return self._by_agent(first.observations), self._infos(first)

    def step(self, actions: _ByAgent) -> tuple[_ByAgent, _ByAgent, _ByAgent, _ByAgent, dict]:
        stacked = torch.stack([actions[agent] for agent in self._copies.agents], 1).detach().cpu()
        chosen = stacked.reshape(*self._copies.shape, *self._copies.action_space.shape or ())
        step = self._copies.step(chosen.numpy())
        observations, infos = self._by_agent(step.observations), self._infos(step)
        if step.ended:
            infos[_FINAL] = {"next_observations": observations, "next_states": self.state()}
            observations, first_infos = self.reset()
            if step.masks is not None:  # they go with the observations
                for agent, first in first_infos.items():
                    infos[agent][ACTION_MASK] = first[ACTION_MASK]
        flags = [np.full((*self._copies.shape, 1), value) for value in (False, step.ended)]
        rewards, terminated, truncated = map(self._by_agent, (step.rewards[..., None], *flags))
        return observations, rewards, terminated, truncated, infos

    def state(self) -> dict[str, torch.Tensor | None]:
        state = torch.from_numpy(self.vector_env.state()).to(self.device)
        return dict.fromkeys(self._copies.agents, state)

    def render(self, *args: Any, **kwargs: Any) -> Any:
        return self._copies.vector.render()

    def close(self) -> None:
        self._copies.vector.close()

    def _by_agent(self, values: np.ndarray) -> _ByAgent:
        flat = values.reshape(*self._copies.shape, -1)  # as skrl's own wrappers give every space
        rows = torch.from_numpy(flat.swapaxes(0, 1).copy()).to(self.device)
        return dict(zip(self._copies.agents, rows.unbind(), strict=True))

    def _infos(self, step: Step) -> dict[str, Any]:
        infos = step.infos if step.masks is None else {**step.infos, ACTION_MASK: step.masks}
        return {
            agent: {key: values[:, index] for key, values in infos.items()}
            for index, agent in enumerate(self._copies.agents)
        }


def wrap_env(
    env: ParallelEnv, num_envs: int = 1, *, threads: int = 1, stored_episodes: int | None = None
) -> MultiAgentEnvWrapper:
    """A skrl environment with the spaces of `env`. skrl's own takes those of `env.unwrapped`.

    Args:
        env: a parallel environment. For a batch, its wrappers must be subclasses of
            `haps_env.wrappers.Wrapper`. They are copied, to the result's `vector_env`.
        num_envs: how many copies run in lockstep. After skrl's `set_seed(s)`, copy i plays the
            episodes of seed s + i. With more than one, an episode's last step returns the next
            one's first observations: see `record_final_observations`.
        threads: how many threads share the work on the antennas. It changes only rounding.
        stored_episodes: simulate so many training episodes once, and then draw from those.

    Returns:
        A wrapper whose tensors are [num_envs, size] for each agent.
    """
    if whole_number("num_envs", num_envs, 1, 10**9) > 1:
        return _BatchedWrapper(env, Copies(env, num_envs, threads, stored_episodes))
    if stored_episodes is not None:
        raise HapsError("stored_episodes belongs to a batch: give num_envs above 1")
    if threads != 1:
        raise HapsError(f"threads = {threads!r} shares out a batch: give num_envs above 1")
    wrapped = PettingZooWrapper(env)
    wrapped._unwrapped = env
    return wrapped


def record_final_observations(learner: Any) -> None:
    """Makes a skrl multi-agent learner record an episode's true end, and not the next one's start.

    skrl's trainers act on the same observations that they record. So a batch from `wrap_env` puts
    the final observations and states in `infos["final"]`, and this hands them to `learner`. Call
    it before training with a discount, and set `time_limit_bootstrap`.

    Args:
        learner: such as skrl's `IPPO` or `MAPPO`. It is changed in place.
    """
    record = learner.record_transition

    def record_transition(**transition: Any) -> None:
        record(**transition | transition["infos"].get(_FINAL, {}))

    learner.record_transition = record_transition
