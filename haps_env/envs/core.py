"""What every form of the environment shares: an episode in arrays."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from ..config import Config
from ..errors import HapsError, NotResetError, unknown_name
from ..physics import uncertainty
from ..physics.knowledge import Estimate, Knowledge
from ..simulation.beams import Beams
from ..simulation.downlink import Downlink
from ..simulation.simulator import Envs, Simulator
from ..simulation.traffic import why_no_frame_is_lost
from ..step.slot import Played
from ..support.arrays import Complexes, Ints
from ..support.randomness import Generators
from ..tasks import actions
from ..tasks.state import STATE_KINDS
from ..tasks.task import Task
from .chain import FixedArgument, fixed_argument
from .interface import ArrayEnv, Form, Native, Observed
from .plain_spec import plain_spec
from .scene import Scene, scene_of

if TYPE_CHECKING:
    from .rendering import Window


RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 10


def copied(known: Knowledge, envs: Envs = slice(None)) -> Knowledge:
    """`known` in fresh arrays, for a user's code. The simulator plays on with the originals."""
    return Knowledge._make([values[envs].copy() for values in known])


def info_keys(config: Config) -> list[str]:
    """The keys of an agent's info, which depend on the settings."""
    simulator = Simulator.of_episodes(config, [0])
    downlink = Downlink(simulator)
    downlink.begin_slot()
    simulator.close()
    return list(downlink.info())


class Core(ArrayEnv):
    """What all wrappers stand on: a simulator and a downlink, with no library's interface yet.

    Attributes:
        running: whether an episode has begun and not ended.
        played: the downlink, if the last call played a slot and not if it only reset.
        link_estimate: what link adaptation works from, by link. An estimator's wrapper sets it in
            each slot; None stands for the raw report.
        slots_played: in all episodes so far.
    """

    _render_modes: Sequence[str] = RENDER_MODES
    _envs: Envs = 0  # what this form shows of the environment axis

    def __init__(
        self,
        config: Config,
        form: Form,
        num_envs: int,
        render_mode: str | None,
        threads: int = 1,
        state: str = "observations",
    ) -> None:
        if state not in STATE_KINDS:
            raise unknown_name("state", state, STATE_KINDS)
        self.state_kind = state
        self.form, self.render_mode, self.running = form, render_mode, False
        self.played: Downlink | None = None
        self.link_estimate: Estimate | None = None
        self.slots_played = 0
        self._window: Window | None = None
        self._simulator = Simulator(config, num_envs, threads)
        self._full_action_space = actions.action_space(2 * config.num_antennas + 1)
        self._downlink: Downlink | None = None
        self._observed_slots: list[Observed] = []
        self._scene: Scene | None = None  # of the last slot, if it was played with a render mode

    @property
    def config(self) -> Config:
        return self._simulator.config

    @property
    def simulator(self) -> Simulator:
        """For the package's own wrappers and the benchmark. It holds the true channel."""
        return self._simulator

    @property
    def threads(self) -> int:
        """How many threads share a step's work on the antennas."""
        return self._simulator.threads.count

    @threads.setter
    def threads(self, count: int) -> None:
        raise fixed_argument("threads")

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium made this environment, if it did."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # Other libraries assign specs of their own.
        vars(self)["spec"] = plain_spec(spec, self.config) if isinstance(spec, EnvSpec) else spec

    @property
    def max_cycles(self) -> int:
        return self.config.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self._simulator.config = self.config.replace(max_cycles=slots)
        if self.spec:
            self.spec.kwargs.pop("max_episode_steps", None)
            self.spec.kwargs["max_cycles"] = self.config.max_cycles

    @property
    def render_mode(self) -> str | None:
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in self._render_modes:
            raise unknown_name("render_mode", mode, self._render_modes)
        self._render_mode = mode
        if mode is None:
            self._scene = None  # slots go unrecorded from here on

    @property
    def knowledge(self) -> Knowledge:
        """A copy of what the platform knows, with an environment axis in every form."""
        return copied(self.observed_slots()[-1].info_state.known)

    @property
    def true_channel(self) -> Complexes:
        """The channel that the next `step` meets, in physical units. For oracles and tests.

        It is [user, antenna], or with several platforms [platform, user, antenna]. The vector form
        puts its environments first.
        """
        self._started()
        return self._simulator.fleet.shown(self._simulator.truth().channel())[self._envs]

    @property
    def serving_platform(self) -> Ints:
        """Each user's platform in this episode: [user], or [environment, user] in a vector form."""
        self._started()
        return self._simulator.fleet.serving[self._envs].copy()

    def covariance(self) -> uncertainty.Covariance:
        """The covariance of the raw report's error."""
        return uncertainty.report_covariance(self.config, self.as_shown(self.knowledge))

    def as_shown(self, known: Knowledge) -> Knowledge:
        """A copy of `known`, without the environment axis in the forms that have none."""
        return copied(known, self._envs)

    def observed_slots(self) -> list[Observed]:
        self._started()
        return self._observed_slots

    def _started(self) -> Downlink:
        if self._downlink is None:
            raise NotResetError
        return self._downlink

    def _start(self, generators: Generators) -> Downlink:
        self._simulator.reset(generators)
        self._check_time_limit(self._simulator.episode_slots)
        downlink = self._downlink = Downlink(self._simulator)
        self.running, self.played, self._scene = True, None, None
        self._begin_slot(downlink)
        return downlink

    def _check_time_limit(self, steps: int | None) -> None:
        """Warns if the episode ends, after `steps`, before any frame can be late."""
        message = steps and why_no_frame_is_lost(self.config, steps)
        if message:
            warnings.warn(message, stacklevel=2)

    def _play_slot(self, chosen: Native) -> Played:
        downlink, simulator = self._started(), self._simulator
        if not self.running:
            raise HapsError("the episode has ended; call reset()")
        if not isinstance(chosen, Beams):
            chosen = self.form.actions(chosen, self._full_action_space, finite=False)
        beams = actions.as_beams(chosen)
        played = downlink.transmit(beams, self.link_estimate)
        if self._render_mode:
            drawn = beams.actions(self.config).astype(np.float64)
            self._scene = scene_of(simulator, downlink, drawn, self._scene)
        simulator.advance()
        self.slots_played += 1
        self.running, self.played = simulator.slot < simulator.episode_slots, downlink
        self._begin_slot(downlink)
        return played

    def _begin_slot(self, downlink: Downlink) -> None:
        self._observed_slots = [Observed(downlink.begin_slot())]
        self.link_estimate = None
        if self._render_mode == "human":
            self._render()

    def _frame(self, env: int = 0) -> NDArray[np.uint8]:
        from . import rendering

        scene = self._scene or scene_of(self._simulator, self._started(), None)
        return rendering.scene_frame(self.config, scene, env)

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


for _name in {*Config.model_fields, *Task._fields, "scenario"} - {"max_cycles"}:
    setattr(Core, _name, FixedArgument(_name))
