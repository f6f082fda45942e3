"""A file of recorded channels, as H [time, user, antenna]."""

import errno
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...compute.arrays import Complexes, energy
from ...compute.memory import require_memory
from ...config import MAX_ANTENNAS, MAX_USERS
from ...errors import HapsError
from ...settings.trace_axes import ANTENNA_AXES, Axes, parse_axes
from . import evidence
from .axes import Reading, as_setting, carrier_index, guess_axes, named_axes, usual_axes
from .contents import Contents, Name
from .layout import (
    Shape,
    better_layout,
    fits_an_array,
    fits_planar_array,
    played_ports,
    polarisation_advice,
)
from .stored import Stored

_READ_WHOLE_BELOW_ENTRIES = 2**23
_BLOCK_ENTRIES = 2**20
_READ_BYTES_PER_ENTRY = 48  # as stored, summed over paths, and conjugated
_SAMPLED_SLOTS = 4
_SAMPLED_VECTORS = 32
_KEPT = ("batch", "time", "user", "antenna")
_PLURALS = {"subcarrier": "subcarriers", "rx": "receive antennas", "tx": "transmitters"}


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _unreadable(path: Path, error: Exception, place: str = "") -> HapsError:
    """The error for a read that failed. A lack of memory says nothing against the file."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return HapsError(
            f"there is not enough memory to read trace {path}; raise the limit on memory, or save "
            "it as .npy or HDF5 with the time as its first axis, to be read a few slots at a time"
        )
    cause = getattr(error, "strerror", None) or error
    return HapsError(f"cannot read trace {path}{place}: {cause}")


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
        name, array, self._note, is_sure, doubt_of_array = contents.channel(key)
        self._title = f"the array {name} of shape {array.shape}"
        if axes:
            reading = Reading(named_axes(parse_axes(axes), array))
        else:
            reading = self._guess(contents, name, array)
        self._named = reading.axes
        self._antenna_axis = next(axis for axis in reading.axes if axis in ANTENNA_AXES)
        self._axes = ["antenna" if axis in ANTENNA_AXES else axis for axis in reading.axes]
        self._array = self._fitting(array)
        self._sizes = dict(zip(self._axes, self._array.shape, strict=True))
        self._carrier = carrier_index(name.words[-1], self._sizes.get("subcarrier", 1))
        self.recordings, self.slots, self.users, ports = (
            self._sizes.get(axis, 1) for axis in _KEPT
        )
        self._ports = played_ports(self._antenna_axis, ports)
        self.antennas = len(range(ports)[self._ports])
        self.is_still = "time" not in self._axes
        self._check_limits()
        self.slot_ms = contents.slot_ms(name)

        # A large file is checked as it is played, since it must never be read whole.
        self._whole: Complexes | None = None
        if math.prod(array.shape) < _READ_WHOLE_BELOW_ENTRIES:
            self._whole = self._read(slice(0, self.recordings), slice(0, self.slots))
            self._whole.flags.writeable = False
            del self._array
        self._sample = self._look_through()
        self._advice: dict[Shape | None, str] = {}
        self._doubt = ""
        # Axes that are given settle how an array is put together, but not which one is meant.
        if doubt_of_array:
            self._doubt = doubt_of_array
        elif not axes and not is_sure:
            self._doubt = f"{self._note}; if that is right, set trace_key = '{name}'"
        elif not axes and (cause := reading.doubt or self._doubt_of_values(reading)):
            self._doubt = f"{self._title} has doubtful axes: {cause}; {self._offer_axes(array)}"

    def check_reading(self) -> None:
        """Refuses a file whose array or axes had to be guessed, and may be others."""
        if self._doubt:
            raise HapsError(f"trace {self.path}: {self._doubt}")

    def _guess(self, contents: Contents, name: Name, array: Stored) -> Reading:
        reading = guess_axes(name.words[-1], array, lambda word: contents.beside(name, word))
        if reading is None:
            remedy = self._offer_axes(array)
            if array.is_list:
                remedy += f", or one member as in trace_key = '{name}/1'"
            raise HapsError(
                f"trace {self.path}: {name} has the ambiguous shape {array.shape}; {remedy}"
            )
        return reading

    def _fitting(self, array: Stored) -> Stored:
        """`array` with an axis for each name, or an error."""
        axes = self._named
        if array.from_matlab and len(axes) > len(array.shape):
            array = array.with_axes(len(axes))
        start = f"trace {self.path}: {self._title}"
        if len(axes) != len(array.shape):
            raise HapsError(f"{start} has {len(array.shape)} axes, and trace_axes {len(axes)}")
        if 0 in array.shape:
            raise HapsError(f"trace {self.path} is empty: its shape is {array.shape}")
        uneven = [axes[index] for index in array.ragged if axes[index] != "path"]
        if uneven:
            raise HapsError(f"{start} has members that differ in length on the axis {uneven[0]}")
        if self._antenna_axis != "antenna" and array.shape[self._axes.index("antenna")] % 2:
            raise HapsError(f"{start} has an odd number of antennas, so not two polarisations")
        return array

    def _check_limits(self) -> None:
        limits = (
            (self.users, MAX_USERS, "users", "save fewer, or name a batch axis that holds groups"),
            (self.antennas, MAX_ANTENNAS, "antennas", "save fewer, or take one polarisation"),
        )
        for count, limit, noun, remedy in limits:
            if count > limit:
                raise HapsError(
                    f"trace {self.path} has {count} {noun}, outside the allowed range, 1 to "
                    f"{limit}; {remedy}. It was read as {self.reading}"
                )

    def _first_slots(self, recording: int = 0) -> Complexes:
        return self.read(recording, 0, _SAMPLED_SLOTS)[:, :_SAMPLED_VECTORS]

    def _doubt_of_values(self, reading: Reading) -> str:
        """Why the values leave a guessed `reading` in doubt, or ""."""
        cause = evidence.contradiction(self._first_slots())
        if not cause and reading.by_shape_alone and not evidence.bears_out(self._first_slots()):
            cause = "neither its name nor its values confirm that"
        if not cause and reading.axes == _KEPT:
            recordings = range(min(self.recordings, _SAMPLED_SLOTS))
            if evidence.runs_on(np.stack([self._first_slots(each) for each in recordings])):
                cause = "its recordings would follow each other like slots"
        return cause and f"it could be [{', '.join(reading.axes)}], but {cause}"

    def _offer_axes(self, array: Stored) -> str:
        """The remedy, with those of the usual readings that fit the values best."""
        usual, fits = usual_axes(array), dict[Axes, tuple[bool, bool]]()
        for axes in usual:
            with suppress(HapsError):  # such as too many users
                trial = TraceFile(self.path, ",".join(axes), self._settings[1])
                if not evidence.contradiction(trial._first_slots()):
                    fits[axes] = fits_planar_array(trial._sample), fits_an_array(trial._sample)
        offered = [axes for axes in fits if fits[axes] == max(fits.values())]
        listed = " or ".join(
            as_setting(axes) + (f" ({usual[axes]})" if usual[axes] else "") for axes in offered
        )
        return f"name its axes, as in {listed}" if listed else "name its axes with trace_axes"

    def _taken(self, axis: str) -> int:
        """The index that is played, on an axis that the simulator does not have."""
        return self._carrier if axis == "subcarrier" else 0

    def _read(self, recordings: slice, slots: slice) -> Complexes:
        """conj(H) [recording, time, user, port], with both polarisations if there are two."""
        spans = {"batch": recordings, "time": slots}
        for axis in self._sizes.keys() & _PLURALS:
            spans[axis] = slice(self._taken(axis), self._taken(axis) + 1)
        index = tuple(spans.get(axis, slice(None)) for axis in self._axes)
        sizes = zip(self._array.shape, index, strict=True)
        require_memory(
            _READ_BYTES_PER_ENTRY * math.prod(len(range(size)[span]) for size, span in sizes),
            f"a read of trace {self.path}",
            "its number of paths, users or antennas",
        )
        try:
            values = self._array.read(index)
        except HapsError:
            raise
        except (OSError, ValueError, MemoryError) as error:
            raise _unreadable(self.path, error, f" at slot {slots.start}") from None
        missing = [axis for axis in _KEPT if axis not in self._axes]
        values = values.reshape(*values.shape, *[1] * len(missing))
        values = np.moveaxis(values, list(map([*self._axes, *missing].index, _KEPT)), range(4))
        values = values.sum(tuple(range(len(_KEPT), values.ndim)), np.complex128)
        is_finite = np.isfinite(values[..., self._ports])
        if not is_finite.all():
            _, slot, user, _ = np.argwhere(~is_finite)[0]
            raise HapsError(
                f"trace {self.path}: user {user} has a NaN or an infinity at slot "
                f"{slots.start + slot}"
            )
        return np.conj(values, order="C")

    def _read_ports(self, recording: int, start: int, stop: int) -> Complexes:
        if self._whole is not None:
            return self._whole[recording, start:stop]
        if not self.path.exists() or _stamp(self.path) != self._stamp:
            raise HapsError(f"trace {self.path} changed while it was being played")
        return self._read(slice(recording, recording + 1), slice(start, stop))[0]

    def read(self, recording: int, start: int, stop: int) -> Complexes:
        """conj(H) of those slots, which is the paper's h: complex128 [time, user, antenna]."""
        return self._read_ports(recording, start, stop)[..., self._ports].copy()

    def _look_through(self) -> Complexes:
        """Some channels [n, port] that are not zero."""
        seen = self._whole
        if seen is None:
            sampled = np.linspace(0, self.slots, _SAMPLED_SLOTS, endpoint=False, dtype=int)
            seen = np.stack([self._read_ports(0, slot, slot + 1) for slot in sampled])
            if not seen[..., self._ports].any():
                seen = next((part for part in self._blocks() if part[..., self._ports].any()), seen)
        has_path = np.asarray(seen[..., self._ports].any(-1))
        if not has_path.any():
            raise HapsError(f"trace {self.path} is all zeros: no user has a path")
        places = np.argwhere(np.moveaxis(has_path, -1, 0))  # user by user, so that all are met
        chosen = np.unique(np.linspace(0, len(places) - 1, _SAMPLED_VECTORS, dtype=int))
        users, recordings, slots = places[chosen].T
        # The polarisation that is not played may hold anything.
        return np.nan_to_num(seen[recordings, slots, users], posinf=0, neginf=0)

    def _blocks(self) -> Iterator[Complexes]:
        """The whole file, in pieces [1, time, user, port] that are small enough to hold."""
        slot_entries = math.prod(self._array.shape) // (self.recordings * self.slots)
        step = max(_BLOCK_ENTRIES // slot_entries, 1)
        for recording, start in product(range(self.recordings), range(0, self.slots, step)):
            yield self._read_ports(recording, start, start + step)[None]

    @cached_property
    def median_power(self) -> float:
        """‖h‖² of the median user who has a path."""
        return float(np.median(energy(self._sample[:, self._ports])))

    def layout_advice(self, shape: Shape | None) -> str:
        """What to set, if another layout of the antennas than `shape` fits far better, or ""."""
        if shape not in self._advice:
            advice = polarisation_advice(self._sample, self._antenna_axis, shape)
            self._advice[shape] = advice or better_layout(self._sample[:, self._ports], shape)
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
        if self._antenna_axis != "antenna":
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
        raise _unreadable(Path(path), error) from None
