"""The arrays of an HDF5 file: plain, MATLAB's v7.3 or Octave's. It is open only during a read."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import missing_extra
from .stored import Index, Place, Stored, cell_places, in_memory, stored

_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
_EMPTY = in_memory(np.zeros((0, 0)), from_matlab=True)

Found = Iterator[tuple[Place, Stored]]


class Hdf5:
    """Walks the groups, cells and structs of one file."""

    def __init__(self, path: Path, from_matlab: bool) -> None:
        try:
            import h5py
        except ImportError:
            raise missing_extra("reading HDF5 or MATLAB 7.3", "h5py", "traces") from None
        self._h5py, self._path, self._from_matlab = h5py, path, from_matlab
        self._seen: set[Any] = set()

    def arrays(self) -> dict[Place, Stored]:
        """Every array of the file, by its place. No value is read yet."""
        with self._open() as file:
            arrays = dict(self._walk(file, ()))
            self._seen.clear()
        return arrays

    def _open(self) -> Any:
        # HDF5 refuses a file that this process has open under the other setting of `locking`.
        # Some network file systems have no locks either.
        try:
            return self._h5py.File(self._path, "r")
        except OSError:
            return self._h5py.File(self._path, "r", locking=False)

    def _walk(self, node: Any, place: Place) -> Found:
        if node.attrs.get("MATLAB_empty"):
            yield place, _EMPTY
            return
        if node.id in self._seen:  # a second link to it, perhaps in a circle
            return
        self._seen.add(node.id)
        is_group = isinstance(node, self._h5py.Group)
        if "sample_rate_hz" in node.attrs:
            rate = in_memory(np.asarray(node.attrs["sample_rate_hz"]))
            yield (*(place if is_group else place[:-1]), "sample_rate_hz"), rate
        if is_group and "OCTAVE_NEW_FORMAT" in node.attrs:
            yield from self._octave_variable(node, place)
        elif is_group:
            for name in node:
                is_own = isinstance(node.get(name, getlink=True), self._h5py.HardLink)
                if is_own and name not in _MATLAB_INTERNALS:
                    yield from self._walk(node[name], (*place, name))
        elif isinstance(node, self._h5py.Dataset) and node.shape is not None:
            yield from self._dataset(node, place, self._from_matlab or "MATLAB_class" in node.attrs)

    def _octave_variable(self, group: Any, place: Place) -> Found:
        kind, value = group["type"][()], group.get("value")
        if "OCTAVE_EMPTY_MATRIX" in group.attrs:
            yield place, _EMPTY
        elif kind == b"cell":
            names = sorted(value.keys() - {"dims"}, key=lambda name: int(name[1:]))
            for inner, name in zip(cell_places(place, value["dims"][()]), names, strict=False):
                yield from self._walk(value[name], inner)
        elif kind in (b"struct", b"scalar struct"):
            yield from self._walk(value, place)
        elif isinstance(value, self._h5py.Dataset) and b"string" not in kind:
            yield from self._dataset(value, place, is_reversed=True)

    def _dataset(self, node: Any, place: Place, is_reversed: bool) -> Found:
        if self._h5py.check_ref_dtype(node.dtype):  # MATLAB's cell, or a struct array's field
            if is_reversed:
                for inner, link in zip(cell_places(place, node.shape), node[()].flat, strict=True):
                    yield from self._walk(node.file[link], inner)
            return
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return
        link, step = node.ref, -1 if is_reversed else 1

        def read(index: Index) -> Any:
            with self._open() as file:
                values = file[link][index[::step]]
            return values.T if is_reversed else values

        yield place, stored(node.shape[::step], node.dtype, read, is_reversed)
