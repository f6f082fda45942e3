"""Other forms of the reward."""

from typing import Any

import numpy as np

from ..actions import predict
from ..arrays import Array
from ..knowledge import Estimate, Knowledge
from ..observations import TRACE, direction_of
from .base import Wrapper


class PaperReward(Wrapper):
    """Rewards the paper's γ̄, computed from the observed direction and its uncertainty.

    That scores the estimate and not the link. The infos still report the true channel.
    """

    _changes_actions = _changes_rewards = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def _observe(self, observations: Array, known: Knowledge) -> Array:
        trace = observations[..., TRACE].copy()
        self._estimate = Estimate(direction_of(observations), trace, known.gain)
        return observations

    def _act(self, actions: Array) -> Array:
        self._predicted = predict(self.config, self._estimate, actions).reward
        return actions

    def _reward(self, rewards: Array) -> Array:
        return self._predicted


class TeamReward(Wrapper):
    """Gives every agent the mean of all agents' rewards.

    An agent's own reward holds its own shortfall but not the ones that its beam causes. So
    learners that each follow their own reward bid the power up, and end below where they began.
    """

    _changes_rewards = True
    _needs_full_observation = False

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def _reward(self, rewards: Array) -> Array:
        return np.repeat(rewards.mean(-1, keepdims=True), rewards.shape[-1], axis=-1)
