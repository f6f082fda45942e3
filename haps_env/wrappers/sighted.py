"""The base of the package's own wrappers, which work on the estimate and on the beams."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..action_checks import AgentSpace
from ..beams import Beams
from ..envs.layer import Step, View
from ..observations import observation_space
from .base import Wrapper

_OBSERVATION, _ACTION = "the full observation", "its beams to be sent as they are"


class SightedWrapper(Wrapper):
    """Refuses to stand over a wrapper that changes what it reads or sends.

    One that changes a space is refused at once, and any other as soon as it changes a value.
    """

    def __init__(self, env: Any, spaces: tuple[Box, AgentSpace] | None = None) -> None:
        super().__init__(env, spaces or (observation_space(env.unwrapped.config), None))
        if culprit := self._inner.observations_changed_by():
            raise self._wrong_order(_OBSERVATION, culprit)
        if self._acts and (culprit := self._inner.actions_changed_by()):
            raise self._wrong_order(_ACTION, culprit)

    def _see(self, view: View) -> View:
        if view.changed_by:
            raise self._wrong_order(_OBSERVATION, view.changed_by)
        return super()._see(self._sighted(view))

    def _sighted(self, view: View) -> View:
        """The view to pass on, for one whose observations are its sight's own."""
        return view

    def _send(self, beams: Beams) -> Step:
        step, played = self._inner.play(beams), self._core.played
        sent, config = (played and played.last.beams) or beams, self.config
        if sent is not beams and not np.allclose(sent.actions(config), beams.actions(config)):
            raise self._wrong_order(_ACTION, None)
        return step
