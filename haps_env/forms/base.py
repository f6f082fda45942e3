"""What every form has, whether it is a wrapper or not."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import Floats, Rows
from ..config import Config
from ..envs.environment import Environment
from ..envs.results import Step
from ..envs.world import Seeds
from ..errors import HapsError, unknown_name
from ..rendering.screen import RENDER_FPS
from ..tasks.task import MEANINGS

AGENT_REWARD, ACTION_MASK = "agent_reward", "action_mask"
ARGUMENTS = frozenset({"scenario", *Config.model_fields, *MEANINGS})  # of every form
RENDERING = {"render_modes": ["human", "rgb_array"], "render_fps": RENDER_FPS}


class Form:
    """An `Environment` behind one library's interface. Unless it says so, it is a batch of one.

    All that a wrapper shares with what it wraps lies in the environment or in `metadata`.
    """

    metadata: dict[str, Any]
    unwrapped: Any
    _envs: int | slice = 0  # what this form shows of the environment axis

    @cached_property
    def _core(self) -> Environment:
        raise HapsError(f"{type(self).__name__} must call super().__init__(env) first")

    def _open(self, core: Environment) -> None:
        self._core = core
        # Having this method tells SB3 that there are masks. A user's wrapper may have its own.
        if core.aids.masks and not hasattr(type(self), "action_masks"):
            self.action_masks = core.masks

    @property
    def config(self) -> Config:
        """The environment's settings."""
        return self._core.config

    @property
    def max_cycles(self) -> int:
        return self.config.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self._core.simulator.config = self.config.replace(max_cycles=slots)
        spec = self.unwrapped.spec
        if spec:
            spec.kwargs.pop("max_episode_steps", None)
            spec.kwargs["max_cycles"] = self.config.max_cycles

    @property
    def render_mode(self) -> str | None:
        return self._core.screen.mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode is not None and mode not in self.metadata["render_modes"]:
            raise unknown_name("render_mode", mode, self.metadata["render_modes"])
        self._core.screen.mode = mode

    @property
    def _np_random(self) -> np.random.Generator | None:
        """Where Gymnasium keeps `np_random`."""
        return self._core.world.generator

    @_np_random.setter
    def _np_random(self, generator: np.random.Generator | None) -> None:
        self._core.world.generator = generator

    @property
    def _np_random_seed(self) -> int | None:
        return self._core.world.seed

    @_np_random_seed.setter
    def _np_random_seed(self, seed: int | None) -> None:
        self._core.world.seed = seed

    @cached_property
    def state_space(self) -> Box:
        return self._core.state_space()

    def state(self) -> Floats:
        """All users' observations in a flat array, and with `state="full"` what a critic adds."""
        return self._core.state()[self._envs]

    def render(self, mode: str | None = None) -> Any:  # RLlib passes a mode
        drawn = self._core.screen.render()
        return drawn and drawn[self._envs]

    def close(self) -> None:
        self._core.close()

    def _reset(self, seed: Seeds, options: Mapping[str, Any] | None) -> Step:
        check_options(options)
        return self._core.reset(seed)


def core_of(env: Any, needed_by: str) -> Environment:
    """The environment behind one of this package's forms or wrappers."""
    if isinstance(env, Form):
        return env._core
    if isinstance(getattr(env, "unwrapped", None), Form):
        raise HapsError(
            f"{needed_by} cannot take {type(env).__name__}: other libraries' wrappers go outside "
            "this package's"
        )
    raise HapsError(
        f"{needed_by} takes an environment of haps_env, not {type(env).__name__}; apply it before "
        "anything that joins environments or turns them into another form"
    )


def check_options(options: Mapping[str, Any] | None) -> None:
    """Refuses a setting among a reset's options. Others are ignored, as PettingZoo requires."""
    for name in options or ():
        if name in ARGUMENTS:
            raise fixed_argument(name)


def fixed_argument(name: str) -> HapsError:
    """The error for a change to what was an argument of the environment."""
    return HapsError(f"{name} is fixed once the environment is made: make a new one with {name}=…")


def joint_infos(step: Step) -> dict[str, Rows]:
    """For a form whose reward is the agents' mean, so that a trainer finds each one's own."""
    masks = {} if step.masks is None else {ACTION_MASK: step.masks.astype(np.int8)}
    return {**step.infos, AGENT_REWARD: step.rewards, **masks}
