"""What every form of the environment shares: an episode in arrays."""

from typing import Any

import numpy as np

from .. import actions, observations
from ..arrays import Array
from ..config import Config
from ..errors import HapsError, unknown_name
from ..knowledge import Knowledge
from ..physics import uncertainty
from ..physics.reward import Outcome
from ..randomness import Generators
from ..simulator import Envs, Simulator

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 10
INFO_KEYS = ("sinr", "rate_mbps", "power_w", "outage", "energy_efficiency_mbit_j")


class Core:
    render_mode: str | None
    # A single form works without the environment axis: sums are then scalars, which is faster.
    _envs: Envs = 0

    def _setup(self, config: Config, num_envs: int, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown_name("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self._simulator = Simulator(config, num_envs)
        self._action_size = 2 * config.num_antennas + 1
        self._scalars: Array | None = None
        self._running = False
        self._window: Any = None

    @property
    def config(self) -> Config:
        return self._simulator.config

    @property
    def max_cycles(self) -> int:
        return self.config.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self._simulator.config = self.config.replace(max_cycles=slots)

    @property
    def knowledge(self) -> Knowledge:
        """What the platform knows, with an environment axis in every form."""
        return self._started().knowledge

    @property
    def true_channel(self) -> Array:
        """The channel that the next `step` meets, in physical units. For oracles and tests."""
        return self._started().truth(self._envs).channel()

    def covariance(self) -> uncertainty.Covariance:
        """The covariance of the observed direction's error."""
        known = Knowledge(*map(self._as_seen, self.knowledge))
        return uncertainty.report_covariance(self.config, known)

    def _as_seen(self, batch: Array) -> Array:
        """`batch` without the environment axis, in the forms that have none."""
        return batch[self._envs]

    def _started(self) -> Simulator:
        if self._scalars is None:
            raise HapsError("call reset() first")
        return self._simulator

    def _require_running(self) -> None:
        if not self._running:
            self._started()
            raise HapsError("the episode has ended; call reset()")

    def _start(self, generators: Generators) -> None:
        self._simulator.reset(generators)
        self._running = True
        zeros = np.zeros(self._simulator.scalars(self._envs).shape[:-1])
        self._outcome = Outcome(zeros, zeros, zeros, zeros, zeros, zeros[..., 0])
        self._drawn_actions: Array | None = None
        self._see(0.0)

    def _advance(self, shaped_actions: Array) -> Outcome:
        simulator = self._simulator
        self._outcome = actions.transmit(
            simulator.config, simulator.truth(self._envs), shaped_actions
        )
        simulator.advance()
        self._running = simulator.slot < simulator.episode_slots
        if self.render_mode:
            self._drawn_actions = shaped_actions.astype(np.float64)
        self._see(self._outcome.sinr)
        return self._outcome

    def _see(self, previous_sinr: Array) -> None:
        scalars = self._simulator.scalars(self._envs)
        self._scalars = observations.with_previous_sinr(scalars, previous_sinr)
        if self.render_mode == "human":
            self._render()

    def _observations(self) -> Array:
        return observations.observe(self._started().report(self._envs), self._scalars)

    def _frame(self, env: int = 0) -> Array:
        from . import rendering

        simulator, drawn = self._started(), self._drawn_actions
        last = None if drawn is None else self._outcome
        if last is not None and drawn is not None and self._envs != 0:
            drawn, last = drawn[env], last.of(env)
        return rendering.frame(self.config, simulator.truth(env), simulator.slot, drawn, last)

    def _render(self) -> Array | None:
        if self.render_mode == "human":
            from .rendering import Window

            self._window = self._window or Window()
            self._window.show(self._frame())
        return self._frame() if self.render_mode == "rgb_array" else None

    def _close_window(self) -> None:
        if self._window:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_window": None}
