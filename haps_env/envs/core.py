"""What every form of the environment shares: an episode in arrays."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import actions
from ..arrays import Complexes, Floats
from ..beams import Beams
from ..config import Config
from ..downlink import INFO_KEYS, Downlink, Played
from ..errors import HapsError, NotResetError, unknown_name
from ..knowledge import Knowledge
from ..physics import uncertainty
from ..randomness import Generators
from ..simulator import Envs, Simulator
from .layer import Form, Layer, Native, View

if TYPE_CHECKING:
    from .rendering import Window

__all__ = ["INFO_KEYS", "RENDER_FPS", "RENDER_MODES", "Core"]

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 10


class Core(Layer):
    """The innermost layer: a simulator and a downlink, with no library's interface yet.

    Attributes:
        running: whether an episode has begun and not ended.
        played: the downlink, if the last call played a slot and not if it only reset.
        slots_played: in all episodes so far.
    """

    render_mode: str | None
    _render_modes: Sequence[str] = RENDER_MODES
    _envs: Envs = 0  # what this form shows of the environment axis

    def __init__(self, config: Config, form: Form, num_envs: int, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in self._render_modes:
            raise unknown_name("render_mode", render_mode, self._render_modes)
        self.form, self.render_mode, self.running = form, render_mode, False
        self.played: Downlink | None = None
        self.slots_played = 0
        self._window: Window | None = None
        self._simulator = Simulator(config, num_envs)
        self._full_action_space = actions.action_space(2 * config.num_antennas + 1)
        self._downlink: Downlink | None = None
        self._views: list[View] = []
        self._drawn_actions: Floats | None = None

    @property
    def config(self) -> Config:
        return self._simulator.config

    @property
    def max_cycles(self) -> int:
        return self.config.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self._simulator.config = self.config.replace(max_cycles=slots)
        if spec := getattr(self, "spec", None):
            spec.kwargs.pop("max_episode_steps", None)
            spec.kwargs["max_cycles"] = self.config.max_cycles

    @property
    def knowledge(self) -> Knowledge:
        """What the platform knows, with an environment axis in every form."""
        return self.views()[-1].sight.known

    @property
    def true_channel(self) -> Complexes:
        """The channel that the next `step` meets, in physical units. For oracles and tests."""
        self._started()
        return self._simulator.truth(self._envs).channel()

    def covariance(self) -> uncertainty.Covariance:
        """The covariance of the raw report's error."""
        return uncertainty.report_covariance(self.config, self.as_shown(self.knowledge))

    def as_shown(self, known: Knowledge) -> Knowledge:
        """`known` without the environment axis, in the forms that have none."""
        return Knowledge._make(values[self._envs] for values in known)

    def views(self) -> list[View]:
        self._started()
        return self._views

    def _started(self) -> Downlink:
        if self._downlink is None:
            raise NotResetError
        return self._downlink

    def _start(self, generators: Generators) -> Downlink:
        self._simulator.reset(generators)
        downlink = self._downlink = Downlink(self._simulator)
        self.running, self.played, self._drawn_actions = True, None, None
        self._begin_slot(downlink)
        return downlink

    def _play_slot(self, chosen: Native) -> Played:
        downlink, simulator = self._started(), self._simulator
        if not self.running:
            raise HapsError("the episode has ended; call reset()")
        if not isinstance(chosen, Beams):
            chosen = self.form.actions(chosen, self._full_action_space, finite=False)
        beams = actions.as_beams(chosen)
        played = downlink.transmit(beams)
        simulator.advance()
        self.slots_played += 1
        self.running, self.played = simulator.slot < simulator.episode_slots, downlink
        if self.render_mode:
            self._drawn_actions = beams.actions(self.config).astype(np.float64)
        self._begin_slot(downlink)
        return played

    def _begin_slot(self, downlink: Downlink) -> None:
        self._views = [View(downlink.begin_slot())]
        if self.render_mode == "human":
            self._render()

    def _frame(self, env: int = 0) -> NDArray[np.uint8]:
        from . import rendering

        return rendering.slot_frame(self._simulator, self._started(), self._drawn_actions, env)

    def _render(self) -> NDArray[np.uint8] | None:
        if self.render_mode is None:
            warnings.warn("render() draws nothing without a render_mode", stacklevel=3)
        elif self.render_mode == "human":
            from .rendering import Window

            image = self._frame()
            self._window = self._window or Window()
            self._window.show(image)
        return self._frame() if self.render_mode == "rgb_array" else None

    def _close(self) -> None:
        self._simulator.close()
        if self._window:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_window": None}
