"""Replays a file of channels in place of the built-in models."""

import math
import warnings

import numpy as np

from ..config import Config
from ..support.arrays import Complexes, Floats, Ints
from ..support.randomness import Generators, draw
from .replay import FIT_SLOTS, MAX_FITTED_RICIAN, PLAUSIBLE_SNR_DB, ReplayedChannel
from .source import MAX_LOST_SLOTS, ChannelWarning
from .trace_checks import blocked_warning, checked_trace, doubts
from .traces.settings import settings_of_trace

__all__ = [
    "FIT_SLOTS",
    "MAX_FITTED_RICIAN",
    "PLAUSIBLE_SNR_DB",
    "TraceChannel",
    "settings_of_trace",
]


class TraceChannel(ReplayedChannel):
    """Plays `config.trace`. Each episode draws a recording, and a slot of it to start at."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, config.trace_gain_db)
        self.trace = checked_trace(config)
        for doubt in doubts(config, self.trace):
            warnings.warn(doubt, ChannelWarning, stacklevel=2)
        self._is_closed, self._has_warned_of_blocking = False, bool(self.trace.blocked_users)

    def close(self) -> None:
        self._is_closed = True  # no file is held; the next episode sees it if it was rewritten

    def reset(self, generators: Generators, max_cycles: int) -> None:
        if self._is_closed:
            self.trace, self._is_closed = checked_trace(self.config), False
        first = self._fit_age_slots
        last = max(first, self.trace.slots - max_cycles)
        self._recordings = draw(generators, lambda rng: rng.integers(self.trace.recordings))
        offsets = draw(generators, lambda rng: rng.integers(first, last + 1))
        fits = [
            self._fitted(self.trace.read(recording, max(0, stop - FIT_SLOTS), stop))
            for recording, stop in zip(self._recordings, offsets - first + 1, strict=True)
        ]
        self._begin(fits, offsets, self.trace.slots)

    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        for row, env in enumerate(range(len(self._recordings))[envs]):
            slots = self._planned[planned, env]
            scale = self._fit.power[env, :, None] ** -0.5
            # Neighboring slots are read together, since each read of a large file opens it.
            wanted = np.unique(slots)
            for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
                times, users = np.nonzero((run[0] <= slots) & (slots <= run[-1]))
                recorded = self.trace.read(self._recordings[env], run[0], run[-1] + 1)
                self._warn_of_blocking(recorded)
                out[times, row, users] = (
                    recorded[slots[times, users] - run[0], users] * scale[users]
                )
        self._fill_blocked(out)

    def _warn_of_blocking(self, recorded: Complexes) -> None:
        """In a large file, a blocked user may first be met in play."""
        if self._has_warned_of_blocking:
            return
        blocked_users = np.flatnonzero(~recorded.any(-1).all(0)).tolist()
        if blocked_users:
            self._has_warned_of_blocking = True
            warnings.warn(blocked_warning(self.trace, blocked_users), ChannelWarning, stacklevel=2)

    def slots_left(self) -> float:
        return math.inf if self.trace.is_still else super().slots_left()

    def max_lost_slots(self) -> Ints | int:
        return MAX_LOST_SLOTS if self.trace.is_still else super().max_lost_slots()

    def recordings(self) -> Ints:
        return self._recordings

    def marks(self) -> Floats:
        """Of each episode's first slot, which tells whether the file has been replaced."""
        starts = np.minimum(self._offsets, self.trace.slots - 1)
        first = [
            self.trace.read(recording, start, start + 1)
            for recording, start in zip(self._recordings, starts, strict=True)
        ]
        return self._marks_of(np.stack(first) / np.sqrt(self._fit.power)[:, None, :, None])
