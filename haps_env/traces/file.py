"""Reads recorded channels from .npy, .npz, MATLAB and HDF5 files, a slot at a time."""

import math
import zipfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import HapsError, missing_extra
from ..memory import require_memory

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512
_CHECK_WHOLE_BELOW_ENTRIES = 2**23
_SPACING = "sample_rate_hz"
_TOO_LARGE = "its size, or save it as .npy or HDF5, which are read a slot at a time"


class _Entry(NamedTuple):
    """An array in a file, before it is read."""

    is_complex: bool
    load: Callable[[], Any]
    reversed_axes: bool = False  # as MATLAB 7.3 stores them


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or set(dtype.names or ()) == {"real", "imag"}


def _npy_entries(path: Path) -> dict[str, _Entry]:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    return {"channel": _Entry(_is_complex(array.dtype), lambda: array)}


def _npz_entries(path: Path) -> dict[str, _Entry]:
    def load(name: str, size_bytes: int) -> Array:
        require_memory(2 * size_bytes, f"trace {path}", _TOO_LARGE)
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    entries = {}
    formats = np.lib.format
    with zipfile.ZipFile(path) as archive:
        for member in (info for info in archive.infolist() if info.filename.endswith(".npy")):
            with archive.open(member) as file:
                is_first = formats.read_magic(file) == (1, 0)
                read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
                shape, _, dtype = read(file)
            name, size_bytes = member.filename[:-4], math.prod(shape) * dtype.itemsize
            entries[name] = _Entry(_is_complex(dtype), partial(load, name, size_bytes))
    return entries


def _matlab_entries(path: Path) -> dict[str, _Entry]:
    import scipy.io

    entries = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path, appendmat=False))
    require_memory(32 * entries, f"trace {path}", _TOO_LARGE)
    return {
        name: _Entry(_is_complex(array.dtype), partial(np.asarray, array))
        for name, array in scipy.io.loadmat(path, appendmat=False).items()
        if isinstance(array, np.ndarray)
    }


def _hdf5_entries(path: Path, from_matlab: bool) -> dict[str, _Entry]:
    try:
        import h5py
    except ImportError:
        raise missing_extra("reading HDF5 or MATLAB 7.3", "h5py", "traces") from None
    entries = {}
    file = h5py.File(path, "r", locking=False)

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            flipped = from_matlab or "MATLAB_class" in node.attrs
            entries[name] = _Entry(_is_complex(node.dtype), lambda: node, flipped)

    file.visititems(visit)
    return entries


def _entries(path: Path) -> dict[str, _Entry]:
    """The file's arrays. Its first bytes tell the format, whatever its name."""
    with path.open("rb") as file:
        start = file.read(_MATLAB_HEADER_BYTES + len(_HDF5_SIGNATURE))
    if start.startswith(b"\x93NUMPY"):
        return _npy_entries(path)
    if start.startswith(b"PK"):
        return _npz_entries(path)
    if start.startswith(_HDF5_SIGNATURE) or start[_MATLAB_HEADER_BYTES:] == _HDF5_SIGNATURE:
        return _hdf5_entries(path, from_matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB"):
        return _matlab_entries(path)
    raise HapsError(f"trace {path} is not a .npy, .npz, MATLAB (v5 or v7.3) or HDF5 file")


def _channel_entry(path: Path, entries: dict[str, _Entry]) -> _Entry:
    named = [name for name in entries if name.rpartition("/")[2] == "channel"]
    candidates = named or [name for name, entry in entries.items() if entry.is_complex]
    if len(candidates) != 1:
        found = (
            f"several candidates ({', '.join(candidates)})" if candidates else "no complex array"
        )
        raise HapsError(f"trace {path} has {found}; name one complex array 'channel'")
    if not entries[candidates[0]].is_complex:
        raise HapsError(f"trace {path}: the channel must be an array of complex numbers")
    return entries[candidates[0]]


class TraceFile:
    """One or more recordings of H [time, user, antenna], with y = Hx."""

    def __init__(self, path: Path) -> None:
        self.path = path
        entries = _entries(path)
        entry = _channel_entry(path, entries)
        self._array, self._reversed = entry.load(), entry.reversed_axes
        shape = self._array.shape[:: -1 if self._reversed else 1]
        self._ndim = len(shape)
        if self._ndim == 3:
            self.recordings, (self.slots, self.users, self.antennas) = 1, shape
        elif self._ndim in (6, 7) and shape[-5:-3] == (1, 1):
            self.recordings = shape[0] if self._ndim == 7 else 1
            self.users, self.antennas, self.slots = shape[-6], shape[-3], shape[-1]
        else:
            raise HapsError(
                f"trace {path} has the ambiguous shape {shape}; give [time, user, antenna], or "
                "Sionna's [batch, user, 1, 1, antenna, path, time]"
            )
        if 0 in shape:
            raise HapsError(f"trace {path} is empty: its shape is {shape}")
        self.slot_ms = None
        if _SPACING in entries:
            self.slot_ms = 1e3 / float(np.asarray(entries[_SPACING].load()).item())
        # A large file is checked as it is played, since it must never be read whole.
        if math.prod(shape) < _CHECK_WHOLE_BELOW_ENTRIES:
            for recording in range(self.recordings):
                self.read(recording, 0, self.slots)

    def read(self, recording: int, start: int, stop: int) -> Array:
        """conj(H) of those slots, which is the paper's h: complex128 [time, user, antenna]."""
        span, every = slice(start, stop), slice(None)
        index: tuple[Any, ...] = (span, every, every)
        if self._ndim > 3:
            index = (recording, every, 0, 0, every, every, span)[-self._ndim :]
        try:
            values = self._array[index[::-1]].T if self._reversed else self._array[index]
        except OSError as error:
            raise HapsError(f"trace {self.path} is damaged at slot {start}: {error}") from None
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        if self._ndim > 3:
            values = np.moveaxis(values.sum(-2), -1, 0)
        values = np.conj(values, dtype=np.complex128, order="C")
        for fault, where in (
            ("has a NaN or an infinity", ~np.isfinite(values).all(-1)),
            ("is silent (all zeros)", ~values.any(-1)),
        ):
            if where.any():
                slot, user = np.argwhere(where)[0]
                raise HapsError(f"trace {self.path}: user {user} {fault} at slot {start + slot}")
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return open_trace, (str(self.path),)


@lru_cache(maxsize=2)
def _open(path: Path, _stamp: tuple[int, int]) -> TraceFile:
    return TraceFile(path)


def open_trace(path: str) -> TraceFile:
    try:
        status = Path(path).stat()
        return _open(Path(path), (status.st_mtime_ns, status.st_size))
    except HapsError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or error
        raise HapsError(f"cannot read trace {path}: {cause}") from None
