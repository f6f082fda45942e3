"""The reward as the paper writes it."""

from typing import Any

from ..actions import predict
from ..arrays import Array
from ..knowledge import Estimate, Knowledge
from ..observations import TRACE, direction_of
from .base import Wrapper


class PaperReward(Wrapper):
    """Rewards the paper's γ̄, computed from the observed direction and its uncertainty.

    That scores the estimate and not the link. The infos still report the true channel.
    """

    _changes_actions = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def _observe(self, observations: Array, known: Knowledge) -> Array:
        trace = observations[..., TRACE].copy()
        self._estimate = Estimate(direction_of(observations), trace, known.gain)
        return observations

    def _act(self, actions: Array) -> Array:
        self._predicted = predict(self.config, self._estimate, actions).reward
        return actions

    def _rewards(self) -> Array:
        return self._predicted
