"""Tells each agent which of its power levels make a difference."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ..envs.forms import ACTION_MASK
from ..envs.interface import Native, Observed, Rows, StepResult
from ..errors import HapsError
from ..step.observations import action_masks
from .base import Wrapper


class ActionMasks(Wrapper):
    """What `masks=True` applies. The infos gain `action_mask`, int8 [level] for each agent.

    An idle user's beam is off at any level, so its mask allows level 0 alone. Other levels are
    still accepted.
    """

    _gives_masks = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not isinstance(self._agent_actions, Discrete):
            raise HapsError("masks belong to discrete actions: give actions='levels'")

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        return self._with_masks(super().begin(seed, options))

    def play(self, actions: Native) -> StepResult:
        step = super().play(actions)
        return step._replace(info=self._with_masks(step.info))

    def action_masks(self) -> Rows:
        """Those of the slot that the next step plays: [environment, user, level]."""
        return self._masks(self.observed_slots()[-1])

    def _with_masks(self, info: Native) -> Native:
        *final, current = self.observed_slots()
        if final:
            self.form.put_info(info["final_info"], ACTION_MASK, self._masks(final[0]))
        self.form.put_info(info, ACTION_MASK, self._masks(current))
        return info

    def _masks(self, observed: Observed) -> Rows:
        return action_masks(observed.info_state.state).astype(np.int8)
