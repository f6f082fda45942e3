"""What an environment shows in its `render_mode`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..simulation.downlink import Downlink
from ..simulation.simulator import Simulator
from .scene import Scene, scene_of

if TYPE_CHECKING:
    from .frames import Window

RENDER_FPS = 10
Frame = NDArray[np.uint8]


class Screen:
    """Keeps the slots that are played while it has a `mode`, and draws them."""

    def __init__(self, simulator: Simulator, downlink: Downlink) -> None:
        self._simulator, self._downlink = simulator, downlink
        self.mode: str | None = None
        self._window: Window | None = None
        self.clear()

    def clear(self) -> None:
        """For a new episode."""
        self._scene: Scene | None = None
        self._collected: list[tuple[Frame, ...]] = []

    def record(self) -> None:
        """Called once a slot's beams are sent, before the simulator moves on."""
        before, self._scene = self._scene, None
        if self.mode:
            actions = self._downlink.beams.actions(self._simulator.config).astype(np.float64)
            self._scene = scene_of(self._simulator, self._downlink, actions, before)

    def refresh(self) -> None:
        """Called after each reset and step, for the modes that draw unasked."""
        if self.mode == "human":
            self.render()
        elif self.mode == "rgb_array_list":
            self._collected.append(self._frames())

    def render(self) -> tuple[Any, ...] | None:
        """A frame or a list of frames for each environment, if the mode returns any."""
        if self.mode == "rgb_array":
            return self._frames()
        if self.mode == "rgb_array_list":
            slots, self._collected = self._collected, []
            envs = range(self._simulator.num_envs)
            return tuple([frames[env] for frames in slots] for env in envs)
        if self.mode == "human":
            from .frames import Window

            image = self.frame()
            self._window = self._window or Window()
            self._window.show(image)
        else:
            warnings.warn("render() draws nothing without a render_mode", stacklevel=3)
        return None

    def frame(self, env: int = 0) -> Frame:
        """The last slot that was recorded, or else the current one with no beams."""
        from .frames import scene_frame

        scene = self._scene or scene_of(self._simulator, self._downlink, None)
        return scene_frame(self._simulator.config, scene, env)

    def close(self) -> None:
        """Closes any window."""
        if self._window:
            self._window.close()
            self._window = None

    def _frames(self) -> tuple[Frame, ...]:
        return tuple(map(self.frame, range(self._simulator.num_envs)))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}
