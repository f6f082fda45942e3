"""The pure form: stored episodes as functions of a state, in NumPy, torch or JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ..compute.arrays import counting, device_of, namespace
from ..envs.rewards import named_reward
from ..errors import HapsError, whole_number
from ..step import slot
from ..step.observations import action_masks
from ..step.slot import Played
from ..stored.environment import StoredEnvironment
from ..stored.libraries import Numpy
from ..stored.luck import hashed
from ..stored.playing import Playback, Position
from ..tasks.action_checks import check_all
from .base import ACTION_MASK


class FunctionalEnv:
    """What `functional_env` returns. Its methods change nothing, and it holds no episode.

    Arrays are [environment, K, ...], in float32. A `state` is a tree of small arrays, which holds
    each episode's number and none of its tables.

    Attributes:
        config: the settings.
        agents: their names, in the order of the arrays.
        observation_space: one agent's, as Gymnasium describes it.
        action_space: one agent's.
        state_space: that of one environment's `state`.
        episode_slots: the steps in an episode.
    """

    def __init__(
        self, core: StoredEnvironment, library: Numpy, rewards: Sequence[str] = ()
    ) -> None:
        tables = core.plan().tables(core.simulator.threads.count, copies=library.copies)
        self._playback, self._library = Playback(tables, library.array), library
        self._layout, self._has_masks = core.layout, core.aids.masks
        self._rewards = [name for name in (core.aids.reward, *rewards) if name]
        self.config, self.agents = core.config, list(core.agents.names)
        self.observation_space, self.action_space = core.spaces
        self.state_space, self.episode_slots = core.state_space(), tables.episode_slots

    def reset(self, seed: Any, num_envs: int) -> tuple[Position, Any]:
        """Draws a stored episode for each environment, and returns the state and the observations.

        Args:
            seed: a whole number, which gives the same episodes in every library, or a JAX key.
            num_envs: how many environments run in lockstep.
        """
        key, count = self._library.key(seed), whole_number("num_envs", num_envs, 1, 10**9)
        state = self.start(hashed(hashed(key, 0), counting(count, key)))
        return state, self.observations(state)

    def step(self, state: Position, actions: Any) -> tuple[Position, Any, Any, Any, dict[str, Any]]:
        """Plays a slot, and returns the state, observations, rewards, truncated and infos.

        Each agent has its own reward, and `truncated` is [environment]. An episode's last step
        returns its final observation. As in Gymnasium's vector form, the step after that ignores
        its actions, pays 0 and starts the next episodes. Call `reset` in its place to skip it.

        Args:
            state: from `reset` or the last step.
            actions: levels [environment, K], or gates [environment, K, 1]. Torch and JAX cannot
                look at their values, so there a level that does not exist gives NaN rewards.
        """
        share = self.shares(state, actions)

        def restarted() -> tuple[Position, Any, dict[str, Any]]:
            first = self.start(state.luck.next_key)
            return first, *self._paid(first, slot.nothing_played(first.state))

        has_ended = state.slot >= self.episode_slots
        following, rewards, infos = self._library.branch(
            has_ended, restarted, lambda: self.advance(state, share)
        )
        never = namespace(rewards).zeros_like(rewards[:, 0], dtype=bool)
        truncated = never | (following.slot >= self.episode_slots)
        if self._has_masks:
            infos[ACTION_MASK] = self.action_masks(following)
        return following, self.observations(following), rewards, truncated, infos

    def observations(self, state: Position) -> Any:
        """[environment, K, size].

        Args:
            state: from `reset` or `step`.
        """
        return self._playback.observations(state)

    def action_masks(self, state: Position) -> Any:
        """[environment, K, level]: which levels make a difference in the next step.

        Args:
            state: from `reset` or `step`.
        """
        if not isinstance(self.action_space, Discrete):
            raise HapsError("masks belong to discrete actions: give actions='levels'")
        return action_masks(state.state)

    def state(self, state: Position, observations: Any = None) -> Any:
        """[environment, size], for a critic: all observations, and what `state="full"` adds.

        Args:
            state: from `reset` or `step`.
            observations: those that came with it, which saves making them again.
        """
        rows = self.observations(state) if observations is None else observations
        flat = rows.reshape(len(rows), -1)
        more = self._playback.now(self._playback.tables.by_slot.critic, state)
        return flat if more is None else namespace(flat).concat([flat, more], axis=-1)

    # The parts of those, for the adapters, which reset by rules of their own.

    def start(self, keys: Any) -> Position:
        """From an int32 key for each environment."""
        return self._library.carried(self._playback.start(keys))

    def shares(self, state: Position, actions: Any) -> Any:
        """What `actions` ask of the budget. It checks all that the library allows."""
        like, space = state.state.power_w, self.action_space
        xp, shape = namespace(like), (*like.shape, *(space.shape or ()))
        if xp is np:
            return self._layout.shares(check_all(actions, like.shape, space), like)
        if not isinstance(actions, type(like)):
            actions = xp.asarray(actions, device=device_of(like))
        if tuple(actions.shape) != shape:
            raise HapsError(f"the actions must have the shape {shape}, not {tuple(actions.shape)}")
        if not isinstance(space, Discrete):
            return self._layout.shares(actions, like)
        levels = xp.astype(actions, xp.int32).clip(0, int(space.n) - 1)
        return xp.where(levels == actions, self._layout.shares(levels, like), xp.nan)

    def advance(self, state: Position, share: Any) -> tuple[Position, Any, dict[str, Any]]:
        """The next state, the rewards and the infos, in episodes that have not ended."""
        with self._library.full_precision():
            following, played = self._playback.advance(state, share)
        return following, *self._paid(following, played)

    def _paid(self, following: Position, played: Played) -> tuple[Any, dict[str, Any]]:
        rewards, infos = played.outcome.reward, slot.infos(played, following.state)
        for name in self._rewards:
            rewards = named_reward(self.config, name, rewards, infos)
        return rewards, infos
