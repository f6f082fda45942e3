"""A file of recorded channels, as H [time, user, antenna]."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Complexes, energy
from ..errors import HapsError
from .axes import Axes, Reading, guess_axes, named_axes, parse_axes
from .contents import Contents
from .layout import better_layout
from .stored import Stored

_READ_WHOLE_BELOW_ENTRIES = 2**23
_BLOCK_ENTRIES = 2**20
_SAMPLED_SLOTS = 4
_SAMPLED_VECTORS = 32
_KEPT = ("batch", "time", "user", "antenna")
_PLURALS = {"subcarrier": "subcarriers", "rx": "receive antennas", "tx": "transmitters"}


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


class TraceFile:
    """One or more recordings of H [time, user, antenna], with y = Hx. No file stays open.

    Args:
        path: a .npy, .npz, MATLAB or HDF5 file.
        axes: the setting `trace_axes`.
        key: the setting `trace_key`.
    """

    def __init__(self, path: Path, axes: str | None = None, key: str | None = None) -> None:
        self.path, self._settings, self._stamp = path, (axes, key), _stamp(path)
        contents = Contents(path)
        name, array, note, doubt = contents.channel(key)
        self._title = f"the array {name} of shape {array.shape}"
        reading = (
            Reading(named_axes(parse_axes(axes), array))
            if axes
            else guess_axes(name.words[-1], array, lambda word: contents.beside(name, word))
        )
        if reading is None:
            member = f", or one member as in trace_key = '{name}/1'" if array.is_list else ""
            raise HapsError(
                f"trace {path}: {name} has the ambiguous shape {array.shape}; name its axes, as in "
                f"trace_axes = 'user,rx,antenna,subcarrier,time'{member}"
            )
        self._array = self._fitting(array, reading.axes)
        self._named, self._note = reading.axes, note
        self._axes = [it.removeprefix("dual_") for it in reading.axes]
        self._sizes = dict(zip(self._axes, self._array.shape, strict=True))
        self.doubts = [] if axes else [it for it in (doubt, reading.doubt) if it]
        self.recordings, self.slots, self.users, self.antennas = (
            self._sizes.get(it, 1) for it in _KEPT
        )
        self.antennas //= 2 if "dual_antenna" in reading.axes else 1
        self.is_still = "time" not in self._axes
        self.slot_ms = contents.slot_ms(name)

        # A large file is checked as it is played, since it must never be read whole.
        self._whole: Complexes | None = None
        if math.prod(array.shape) < _READ_WHOLE_BELOW_ENTRIES:
            self._whole = self._read(slice(0, self.recordings), slice(0, self.slots))
            self._whole.flags.writeable = False
            del self._array
        self._sample, self.blocked_users = self._look_through()
        self._advice: dict[tuple[int, int] | None, str] = {}

    def _fitting(self, array: Stored, axes: Axes) -> Stored:
        if array.from_matlab and len(axes) > len(array.shape):
            array = array.with_axes(len(axes))
        start = f"trace {self.path}: {self._title}"
        if len(axes) != len(array.shape):
            raise HapsError(f"{start} has {len(array.shape)} axes, and trace_axes {len(axes)}")
        if 0 in array.shape:
            raise HapsError(f"trace {self.path} is empty: its shape is {array.shape}")
        if uneven := [axes[it] for it in array.ragged if axes[it] != "path"]:
            raise HapsError(f"{start} has members that differ in length on the axis {uneven[0]}")
        if "dual_antenna" in axes and array.shape[axes.index("dual_antenna")] % 2:
            raise HapsError(f"{start} has an odd number of antennas, so not two polarisations")
        return array

    def _taken(self, axis: str) -> int:
        """The middle subcarrier is Sionna's carrier."""
        return self._sizes[axis] // 2 if axis == "subcarrier" else 0

    def _read(self, recordings: slice, slots: slice) -> Complexes:
        """conj(H) [recording, time, user, antenna]."""
        spans = {"batch": recordings, "time": slots, "antenna": slice(self.antennas)}
        for axis in self._sizes.keys() & _PLURALS:
            spans[axis] = slice(self._taken(axis), self._taken(axis) + 1)
        try:
            values = self._array.read(tuple(spans.get(it, slice(None)) for it in self._axes))
        except (OSError, ValueError) as error:
            if isinstance(error, HapsError):
                raise
            raise HapsError(
                f"trace {self.path} is damaged at slot {slots.start}: {error}"
            ) from None
        axes = [*self._axes, *(it for it in _KEPT if it not in self._axes)]
        order = [*map(axes.index, _KEPT), *(at for at, it in enumerate(axes) if it not in _KEPT)]
        values = values[(..., *[None] * (len(axes) - values.ndim))].transpose(order)
        values = values.sum(tuple(range(len(_KEPT), len(axes))), np.complex128)
        if not np.isfinite(values).all():
            _, slot, user, _ = np.argwhere(~np.isfinite(values))[0]
            raise HapsError(
                f"trace {self.path}: user {user} has a NaN or an infinity at slot "
                f"{slots.start + slot}"
            )
        return np.conj(values, order="C")

    def read(self, recording: int, start: int, stop: int) -> Complexes:
        """conj(H) of those slots, which is the paper's h: complex128 [time, user, antenna]."""
        if self._whole is not None:
            return self._whole[recording, start:stop].copy()
        if not self.path.exists() or _stamp(self.path) != self._stamp:
            raise HapsError(f"trace {self.path} changed while it was being played")
        return self._read(slice(recording, recording + 1), slice(start, stop))[0]

    def _look_through(self) -> tuple[Complexes, list[int]]:
        """Some channels [n, antenna] that are not zero, and the users seen with one that is."""
        seen = self._whole
        if seen is None:
            slots = np.linspace(0, self.slots, _SAMPLED_SLOTS, endpoint=False, dtype=int)
            seen = np.stack([self.read(0, it, it + 1) for it in slots])
            if not seen.any():
                seen = next((it for it in self._blocks() if it.any()), seen)
        lit = np.count_nonzero(seen, axis=-1) > 0
        if not lit.any():
            raise HapsError(f"trace {self.path} is all zeros: no user has a path")
        places = np.argwhere(np.moveaxis(lit, -1, 0))  # user by user, so that all are met
        chosen = np.unique(np.linspace(0, len(places) - 1, _SAMPLED_VECTORS, dtype=int))
        users, recordings, slots = places[chosen].T
        return seen[recordings, slots, users], np.flatnonzero(~lit.all((0, 1))).tolist()

    def _blocks(self) -> Iterator[Complexes]:
        """The whole file, in pieces [1, time, user, antenna] that are small enough to hold."""
        slot_entries = math.prod(self._array.shape) // (self.recordings * self.slots)
        step = max(_BLOCK_ENTRIES // slot_entries, 1)
        for recording, start in product(range(self.recordings), range(0, self.slots, step)):
            yield self.read(recording, start, start + step)[None]

    @cached_property
    def median_power(self) -> float:
        """‖h‖² of the median user who has a path."""
        return float(np.median(energy(self._sample)))

    def layout_advice(self, shape: tuple[int, int] | None) -> str:
        """What to set, if another layout of the antennas than `shape` fits far better."""
        if shape not in self._advice:
            vectors = self._sample / np.abs(self._sample).max(-1, keepdims=True)
            vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
            self._advice[shape] = better_layout(vectors.astype(np.complex64), shape)
        return self._advice[shape]

    @property
    def reading(self) -> str:
        """The array, its axes, and what is done with those that the simulator does not have."""
        steps = [f"{self._title} with the axes [{', '.join(self._named)}]", self._note]
        for axis, size in self._sizes.items():
            if size > 1 and axis == "path":
                steps.append(f"{size} paths are summed")
            elif size > 1 and axis in _PLURALS:
                steps.append(f"of {size} {_PLURALS[axis]}, index {self._taken(axis)} is taken")
        if "dual_antenna" in self._named:
            steps.append("the first polarisation is taken")
        return "; ".join(filter(None, steps))

    def __reduce__(self) -> tuple[Any, ...]:
        return open_trace, (str(self.path), *self._settings)


@lru_cache(maxsize=2)
def _open(path: Path, axes: str | None, key: str | None, _stamp: tuple[int, int]) -> TraceFile:
    return TraceFile(path, axes, key)


def open_trace(path: str, axes: str | None = None, key: str | None = None) -> TraceFile:
    """The `TraceFile`, which is read again only if the file has changed."""
    try:
        return _open(Path(path), axes, key, _stamp(Path(path)))
    except HapsError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or error
        raise HapsError(f"cannot read trace {path}: {cause}") from None
