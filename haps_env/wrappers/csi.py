"""The base of the package's own wrappers, which work on the estimate and on the beams."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..envs.interface import Observed, StepResult
from ..simulation.beams import Beams
from ..tasks.action_checks import AgentSpace
from ..tasks.observations import observation_space
from .base import Wrapper

_OBSERVATION, _ACTION = "the full observation", "its beams to be sent as they are"


class CsiWrapper(Wrapper):
    """Refuses to stand over a wrapper that changes what it reads or sends.

    One that changes a space is refused at once, and any other as soon as it changes a value.
    """

    def __init__(self, env: Any, spaces: tuple[Box, AgentSpace] | None = None) -> None:
        super().__init__(env, spaces or (observation_space(env.unwrapped.config), None))
        culprit = self._inner.observations_changed_by()
        if culprit:
            raise self._wrong_order(_OBSERVATION, culprit)
        culprit = self._inner.actions_changed_by()
        if self._acts and culprit:
            raise self._wrong_order(_ACTION, culprit)

    def _see(self, observed: Observed) -> Observed:
        if observed.changed_by:
            raise self._wrong_order(_OBSERVATION, observed.changed_by)
        return super()._see(self._with_csi(observed))

    def _with_csi(self, observed: Observed) -> Observed:
        """What to pass on of a slot that still has the full task's observations."""
        return observed

    def _after_hook(self, actions: Any) -> Any:
        """`actions` through the `action` hook, if a user's subclass has one."""
        if "action" not in self._hooks:
            return actions
        changed = self.form.unstack(np.asarray(self.action(actions.copy())))
        return self.form.actions(changed, self._agent_actions)

    def _send(self, beams: Beams) -> StepResult:
        """Plays `beams`, and checks that they were the ones to reach the link."""
        step, played = self._inner.play(beams), self._core.played
        sent, config = (played and played.beams) or beams, self.config
        if sent is not beams and not np.allclose(sent.actions(config), beams.actions(config)):
            raise self._wrong_order(_ACTION, None)
        return step
