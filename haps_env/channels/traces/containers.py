"""Lists the arrays of a .npy, .npz, MATLAB or HDF5 file. No file stays open."""

import math
import os
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...compute.memory import require_memory
from ...errors import HapsError
from .hdf5 import Hdf5
from .stored import Index, Place, Stored, cell_places, in_memory, stored

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_V73_HEADER_BYTES = 512
_V5_HEADER_BYTES = 128
_V5_COMPRESSED = 15
_TOO_LARGE = "its size, or save it as .npy or HDF5, which are read a slot at a time"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    return read(file)


def _npy_arrays(path: Path) -> dict[Place, Stored]:
    """The array goes by the file's name."""
    with path.open("rb") as file:
        shape, is_fortran, dtype = _npy_header(file)
        start_bytes = file.tell()
    missing_bytes = start_bytes + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if missing_bytes > 0 and not dtype.hasobject:
        raise HapsError(f"trace {path} is damaged: its last {missing_bytes:,} bytes are missing")
    # How many entries lie between two neighbors along each axis.
    steps = [
        math.prod(shape[:axis] if is_fortran else shape[axis + 1 :]) for axis in range(len(shape))
    ]

    def read(index: Index) -> NDArray[Any]:
        """Maps only the stretch that is asked for, since a map counts against `ulimit -v`."""
        spans = [range(size)[span] for size, span in zip(shape, index, strict=True)]
        sizes = [len(span) for span in spans]
        if 0 in sizes:
            return np.empty(sizes, dtype)
        axes = list(zip(spans, steps, strict=True))
        first = sum(span[0] * step for span, step in axes)
        last = sum(span[-1] * step for span, step in axes)
        offset_bytes = start_bytes + first * dtype.itemsize
        stretch = np.memmap(path, dtype, "r", offset_bytes, (last - first + 1,))
        strides = [span.step * step * dtype.itemsize for span, step in axes]
        return np.ndarray(sizes, dtype, stretch, strides=strides).copy()

    return {(path.stem,): stored(shape, dtype, read)}


def _npz_arrays(path: Path) -> dict[Place, Stored]:
    def member(name: str, shape: tuple[int, ...], dtype: np.dtype) -> Stored:
        @cache
        def load() -> NDArray[Any]:
            require_memory(2 * math.prod(shape) * dtype.itemsize, f"trace {path}", _TOO_LARGE)
            with np.load(path, allow_pickle=False) as archive:
                return archive[name]

        return stored(shape, dtype, lambda index: load()[index])

    arrays: dict[Place, Stored] = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.namelist():
            if entry.endswith(".npy"):
                with archive.open(entry) as file:
                    shape, _, dtype = _npy_header(file)
                name = entry.removesuffix(".npy")
                arrays[tuple(name.split("/"))] = member(name, shape, dtype)
    return arrays


def _v5_unpacked_bytes(path: Path) -> int:
    """From each variable's tag. SciPy's `whosmat` skips what cells hold, and fails on objects."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_V5_HEADER_BYTES).endswith(b"IM") else ">II")
        while True:
            head = file.read(tag.size)
            if len(head) < tag.size:
                return total
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if kind == _V5_COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
            total += size
            file.seek(end, os.SEEK_SET)


def _v5_arrays(path: Path) -> dict[Place, Stored]:
    from scipy.io import matlab

    def walk(value: Any, place: Place) -> Iterator[tuple[Place, Stored]]:
        if not isinstance(value, np.ndarray) or isinstance(value, matlab.MatlabOpaque):
            return
        if value.dtype.names:
            for name in value.dtype.names:
                yield from walk(value[name], (*place, name))
        elif value.dtype == object:
            for inner, member in zip(cell_places(place, value.T.shape), value.T.flat, strict=True):
                yield from walk(member, inner)
        elif value.dtype.kind != "U":
            yield place, in_memory(value, from_matlab=True)

    require_memory(3 * _v5_unpacked_bytes(path), f"trace {path}", _TOO_LARGE)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate variable name")  # every object is "None"
        variables = matlab.loadmat(path, appendmat=False)
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return dict(found for name, value in own.items() for found in walk(value, (name,)))


def arrays_in(path: Path) -> dict[Place, Stored]:
    """Every array of a file, by its place. The first bytes tell the format, not the name."""
    with path.open("rb") as file:
        start = file.read(_V73_HEADER_BYTES + len(_HDF5_SIGNATURE))
    if start.startswith(b"\x93NUMPY"):
        return _npy_arrays(path)
    if start.startswith(b"PK"):
        return _npz_arrays(path)
    if start.startswith(_HDF5_SIGNATURE) or start[_V73_HEADER_BYTES:] == _HDF5_SIGNATURE:
        return Hdf5(path, from_matlab=start.startswith(b"MATLAB")).arrays()
    if start.startswith(b"MATLAB") or start[:_V5_HEADER_BYTES].endswith((b"\x01IM", b"\x00MI")):
        return _v5_arrays(path)
    hint = "; in Octave, use save -v7" if b"Octave" in start[:20] else ""
    raise HapsError(f"trace {path} is not a .npy, .npz, MATLAB (v5 or v7.3) or HDF5 file{hint}")
