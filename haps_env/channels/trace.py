"""Replays a file of channels in place of the built-in models."""

import math

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints
from ..config import Config
from ..errors import HapsError
from ..randomness import Generators
from .replay import FIT_SLOTS, ReplayedChannel, fit_age_slots
from .source import MAX_LOST_SLOTS
from .trace_checks import checked_trace
from .traces import split
from .traces.file import TraceFile, open_trace


def _parts(config: Config, trace: TraceFile) -> dict[str, split.Part]:
    return split.parts(trace, fit_age_slots(config) + 1) if config.splits_trace else {}


def plays_whole_trace(config: Config) -> bool:
    """Whether `config` has a trace of which nothing is held out."""
    if not config.trace or not config.splits_trace:
        return bool(config.trace)
    return not _parts(config, open_trace(config.trace, config.trace_axes, config.trace_key))


class TraceChannel(ReplayedChannel):
    """Plays `config.trace`. An episode draws a recording and a first slot in its split's part."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, config.trace_gain_db or 0.0)
        self.trace, self._is_closed = checked_trace(config), False

    def close(self) -> None:
        self._is_closed = True  # no file is held; the next episode sees it if it was rewritten

    def reset(self, generators: Generators, max_cycles: int) -> None:
        if self._is_closed:
            self.trace, self._is_closed = checked_trace(self.config), False
        parts, age = self._own_parts(), fit_age_slots(self.config)
        recordings, offsets, fits = [], [], []
        for rng, (own, slots) in zip(generators, parts, strict=True):
            first = slots.start + age
            recordings.append(int(rng.integers(own.start, own.stop)))
            offsets.append(int(rng.integers(first, max(first, slots.stop - max_cycles) + 1)))
            stop = offsets[-1] - age + 1
            past = self.trace.read(recordings[-1], max(slots.start, stop - FIT_SLOTS), stop)
            fits.append(self._fitted(past))
        self._recordings = np.array(recordings)
        self._begin(fits, np.array(offsets), [part.slots for part in parts])

    def _own_parts(self) -> list[split.Part]:
        """Each environment's. A trace that is too short to split still serves for training."""
        parts = _parts(self.config, self.trace)
        if not parts and self.config.splits_trace and set(self.splits) != {"training"}:
            raise HapsError(
                f"trace {self.trace.path} is too short to hold out a part for scoring; give 3 or "
                "more recordings, or score it whole with trace_split=False (--no-trace-split)"
            )
        return [parts.get(name, split.whole(self.trace)) for name in self.splits]

    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        for row, env in enumerate(range(len(self._recordings))[envs]):
            slots = self._planned[planned, env]
            scale = self._fit.power[env, :, None] ** -0.5
            # Neighboring slots are read together, since each read of a large file opens it.
            wanted = np.unique(slots)
            for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
                times, users = np.nonzero((run[0] <= slots) & (slots <= run[-1]))
                recorded = self.trace.read(self._recordings[env], run[0], run[-1] + 1)
                out[times, row, users] = (
                    recorded[slots[times, users] - run[0], users] * scale[users]
                )
        self._fill_blocked(out)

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
