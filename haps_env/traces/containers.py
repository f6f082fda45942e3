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

from ..errors import HapsError
from ..memory import require_memory
from .hdf5 import Hdf5
from .stored import Place, Stored, cell_places, in_memory, stored

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_V73_HEADER_BYTES = 512
_V5_HEADER_BYTES = 128
_V5_COMPRESSED = 15
_TOO_LARGE = "its size, or save it as .npy or HDF5, which are read a slot at a time"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _npy_arrays(path: Path) -> dict[Place, Stored]:
    """The array goes by the file's name."""
    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
    array = stored(shape, dtype, lambda index: np.load(path, mmap_mode="r")[index].copy())
    return {(path.stem,): array}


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
        for name in (it[:-4] for it in archive.namelist() if it.endswith(".npy")):
            with archive.open(f"{name}.npy") as file:
                arrays[tuple(name.split("/"))] = member(name, *_npy_header(file))
    return arrays


def _v5_unpacked_bytes(path: Path) -> int:
    """From each variable's tag. SciPy's `whosmat` skips what cells hold, and fails on objects."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_V5_HEADER_BYTES).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if kind == _V5_COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
            total += size
            file.seek(end, os.SEEK_SET)
    return total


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
    """The file's first bytes tell the format, whatever its name."""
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
