"""Video frames as the XR model of 3GPP TR 38.838 offers them."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from ..compute.arrays import Floats, Rows, namespace
from ..config import FRAME_SIZE_BOUND, JITTER_BOUND, Config
from ..randomness import Generators, draw

SIZE_SPREAD = 0.105  # of a frame's mean size
_FRAMES_AT_ONCE = 4


def _truncated_normal(uniform: Floats, bound: float) -> Floats:
    tail = ndtr(-bound)
    return ndtri(tail + uniform * (1 - 2 * tail))


def jitter_slots(config: Config, uniform: Floats) -> Floats:
    """How late a frame arrives, from `uniform` draws."""
    return config.jitter_ms / config.slot_ms * _truncated_normal(uniform, JITTER_BOUND)


def frame_size_mbit(config: Config, uniform: Floats) -> Floats:
    """From `uniform` draws."""
    spread = SIZE_SPREAD * _truncated_normal(uniform, FRAME_SIZE_BOUND / SIZE_SPREAD)
    return config.frame_mbit * (1 + spread)


def arrival_slot(config: Config, frame: Rows, phase: Floats, jitter: Floats) -> Floats:
    """Frame i is due at (i + phase) / `frame_rate_hz`, plus its jitter."""
    return namespace(phase).floor((frame + phase) * config.frame_period_slots + jitter)


class VideoArrivals:
    """One episode's frames."""

    def __init__(self, config: Config, generators: Generators) -> None:
        self._config, self._generators, self._users = config, generators, config.num_users
        self._period_slots = config.frame_period_slots
        self._jitter_slots = config.jitter_ms / config.slot_ms
        self._phase = draw(generators, lambda rng: rng.random(self._users))
        # The stream was running before slot 0, so jitter can carry earlier frames into it.
        self._next_frame = -math.ceil(JITTER_BOUND * self._jitter_slots / self._period_slots)
        # The frames that are drawn and not all past: [frame, environment, user], in order of time.
        self._slot: Floats = np.empty((0, *self._phase.shape))
        self._size_mbit: Floats = self._slot

    def at(self, slot: int) -> Floats:
        """The sizes in Mbit of the frames that arrive in `slot`: [frame, environment, user].

        They are in order of arrival, and zero stands for no frame. Slots are asked for in order.
        """
        while self._next_frame * self._period_slots - JITTER_BOUND * self._jitter_slots < slot + 1:
            self._draw_frames(slot)
        arrives = self._slot == slot
        rows = arrives.any((1, 2))
        return self._size_mbit[rows] * arrives[rows]

    def marks(self) -> None:
        """A seed fixes these frames, so they need none."""

    def _draw_frames(self, slot: int) -> None:
        count = max(_FRAMES_AT_ONCE, math.ceil(1 / self._period_slots))
        uniform = draw(self._generators, lambda rng: rng.random((count, 2, self._users)))
        for_jitter, for_size = uniform.transpose(2, 1, 0, 3)
        frames = self._next_frame + np.arange(count)[:, None, None]
        self._next_frame += count
        config = self._config
        to_come = (self._slot >= slot).any((1, 2))
        new_slots = arrival_slot(config, frames, self._phase, jitter_slots(config, for_jitter))
        slots = np.concatenate([self._slot[to_come], new_slots])
        sizes = np.concatenate([self._size_mbit[to_come], frame_size_mbit(config, for_size)])
        order = slots.argsort(0, kind="stable")  # within a slot, frames keep their own order
        self._slot = np.take_along_axis(slots, order, 0)
        self._size_mbit = np.take_along_axis(sizes, order, 0)


def builtin_traffic(config: Config, rng: np.random.Generator, slots: int) -> Floats:
    """The built-in video as a traffic function, to build yours on.

    It reads `traffic_mbps`, `frame_rate_hz` and `jitter_ms`. If two of a user's frames fall in one
    slot, which the default settings never let happen, they become one.

    Args:
        config: the settings.
        rng: draws the frames' times and sizes.
        slots: how many slots to give.

    Returns:
        The frames' sizes in Mbit, as [slot, user], with 0 for none.

    Examples:
        >>> config = Config(num_users=3, traffic_mbps=45)
        >>> builtin_traffic(config, np.random.default_rng(0), 5).shape
        (5, 3)
    """
    arrivals = VideoArrivals(config, [rng])
    return np.array([arrivals.at(slot)[:, 0].sum(0) for slot in range(slots)])
