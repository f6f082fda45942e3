"""JaxMARL's interface, on stored episodes."""

from functools import partial
from typing import Any

import jax
from gymnasium import spaces
from jaxmarl.environments.multi_agent_env import MultiAgentEnv
from jaxmarl.environments.spaces import Box, Discrete

from ..forms.functional import FunctionalEnv
from ..stored.playing import Position
from ..stored.storing import USUAL_EPISODES
from ..wrappers.factory import functional_env

_ByAgent = dict[str, jax.Array]
_Step = tuple[_ByAgent, Position, _ByAgent, _ByAgent, dict[str, jax.Array]]
_compiled = partial(jax.jit, static_argnums=0)


class HapsMultiAgentEnv(MultiAgentEnv):
    """One environment, which trainers map over many. Inside, it is a batch of one."""

    def __init__(self, env: FunctionalEnv) -> None:
        super().__init__(len(env.agents))
        self.functional, self.agents, self.max_steps = env, env.agents, env.episode_slots
        self.observation_spaces = dict.fromkeys(env.agents, _space(env.observation_space))
        self.action_spaces = dict.fromkeys(env.agents, _space(env.action_space))
        self.state_size = env.state_space.shape[0]

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        return {"user": self.agents}

    @_compiled
    def reset(self, key: jax.Array) -> tuple[_ByAgent, Position]:
        state = self.functional.reset(key, 1)[0]
        return self.get_obs(state), state

    @_compiled
    def step(
        self,
        key: jax.Array,
        state: Position,
        actions: _ByAgent,
        reset_state: Position | None = None,
    ) -> _Step:
        """As JaxMARL's own, which takes twice as long: it observes both states, and drops one."""
        key, reset_key = jax.random.split(key)
        _, state, rewards, dones, infos = self.step_env(key, state, actions)
        first = self.reset(reset_key)[1] if reset_state is None else reset_state
        state = jax.tree.map(partial(jax.lax.select, dones["__all__"]), first, state)
        return self.get_obs(state), state, rewards, dones, infos

    @_compiled
    def step_env(self, key: jax.Array, state: Position, actions: _ByAgent) -> _Step:
        env = self.functional
        chosen = jax.numpy.stack([actions[agent] for agent in self.agents])
        chosen = chosen.reshape(1, self.num_agents, *env.action_space.shape or ())
        state, rewards, infos = env.advance(state, env.shares(state, chosen))
        dones = dict.fromkeys([*self.agents, "__all__"], state.slot >= self.max_steps)
        infos = {name: rows[0] for name, rows in infos.items()}
        return self.get_obs(state), state, self._by_agent(rewards), dones, infos

    @_compiled
    def get_obs(self, state: Position) -> _ByAgent:
        rows = self.functional.observations(state)
        return self._by_agent(rows) | {"world_state": self.functional.state(state, rows)[0]}

    @_compiled
    def get_avail_actions(self, state: Position) -> _ByAgent:
        return self._by_agent(self.functional.action_masks(state))

    def _by_agent(self, rows: jax.Array) -> _ByAgent:
        return dict(zip(self.agents, rows[0], strict=True))


def make(
    scenario: str = "suite-busy", stored_episodes: int = USUAL_EPISODES, **keywords: Any
) -> HapsMultiAgentEnv:
    """A JaxMARL `MultiAgentEnv`, in the place of `jaxmarl.make`.

    The observations also hold "world_state", of size `state_size`. Each info is an array [K].
    JaxMARL's `step` replaces an episode's final observation, and `step_env` returns it.

    Args:
        scenario: the named settings to start from.
        stored_episodes: how many training episodes to simulate now.
        **keywords: the other arguments of `haps_env.functional_env`, apart from `library`.
    """
    return HapsMultiAgentEnv(functional_env(scenario, stored_episodes, "jax", **keywords))


def _space(space: spaces.Box | spaces.Discrete) -> Box | Discrete:
    if isinstance(space, spaces.Discrete):
        return Discrete(int(space.n))
    return Box(space.low, space.high, space.shape)
