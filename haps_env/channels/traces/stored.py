"""An array in a file before it is read, and arrays that are put together from several."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Index = tuple[slice, ...]
# The groups or fields, and the places in cells, that lead to an array.
Place = tuple[str | int, ...]
_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


class Stored(NamedTuple):
    """An array's shape and kind, with a function that reads a part of its values."""

    shape: tuple[int, ...]
    kind: str  # "complex", "real" or "other"
    read: Callable[[Index], NDArray[Any]]  # takes a slice for each axis, and keeps every axis
    from_matlab: bool = False  # MATLAB and Octave drop the last axes if their length is 1
    is_list: bool = False  # the first axis runs over a cell or a struct array
    ragged: tuple[int, ...] = ()  # the axes on which a list's members differ

    def whole(self) -> NDArray[Any]:
        """All of its values."""
        return self.read((slice(None),) * len(self.shape))

    def with_axes(self, count: int) -> "Stored":
        """The same array, with last axes of length 1 added."""
        own, added = len(self.shape), count - len(self.shape)
        return self._replace(
            shape=self.shape + (1,) * added,
            read=lambda index: self.read(index[:own])[(..., *[None] * added)],
        )


def stored(
    shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Index], Any], from_matlab: bool = False
) -> Stored:
    """An array as a library describes it. A record of two parts counts as a complex number."""
    fields = {name.lower(): name for name in dtype.names or ()}
    parts = [pair for pair in _PART_FIELDS if fields.keys() == set(pair)]
    if parts and all(dtype[name].kind in "fiu" for name in fields.values()):
        real, imag = (fields[part] for part in parts[0])
        return Stored(shape, "complex", lambda index: _joined(read(index), real, imag), from_matlab)
    kind = "complex" if dtype.kind == "c" else "real" if dtype.kind in "fiu" else "other"
    return Stored(shape, kind, lambda index: np.asarray(read(index)), from_matlab)


def in_memory(values: NDArray[Any], from_matlab: bool = False) -> Stored:
    """An array that has been read already."""
    return stored(values.shape, values.dtype, values.__getitem__, from_matlab)


def _joined(values: NDArray[Any], real: str | int, imag: str | int) -> NDArray[Any]:
    return np.asarray(values[real] + 1j * values[imag])


def from_parts(real: Stored, imag: Stored) -> Stored:
    """The complex array of two real ones with the same shape."""

    def read(index: Index) -> NDArray[Any]:
        return real.read(index) + 1j * imag.read(index)

    return real._replace(kind="complex", read=read)


def from_axis(parts: Stored, is_first: bool) -> Stored:
    """The complex array whose real and imaginary parts lie on the first or the last axis."""

    def read(index: Index) -> NDArray[Any]:
        values = parts.read((slice(None), *index) if is_first else (*index, slice(None)))
        return _joined(values if is_first else np.moveaxis(values, -1, 0), 0, 1)

    shape = parts.shape[1:] if is_first else parts.shape[:-1]
    return parts._replace(shape=shape, kind="complex", read=read)


def stacked(members: Sequence[Stored]) -> Stored:
    """The members along a new first axis. Short and empty ones are filled with zeros."""
    count = max(len(member.shape) for member in members)
    members = [member.with_axes(count) for member in members]
    shapes = np.array([member.shape for member in members if 0 not in member.shape])
    shape = (len(members), *shapes.max(0).tolist())

    def read(index: Index) -> NDArray[Any]:
        sizes = [len(range(size)[span]) for size, span in zip(shape, index, strict=True)]
        values = np.zeros(sizes, complex)
        for row, member in zip(values, members[index[0]], strict=True):
            if 0 not in member.shape:
                part = member.read(index[1:])
                row[tuple(map(slice, part.shape))] = part
        return values

    ragged = tuple((1 + np.flatnonzero(np.ptp(shapes, axis=0))).tolist())
    return Stored(shape, "complex", read, from_matlab=True, is_list=True, ragged=ragged)


def cell_places(place: Place, reversed_shape: Iterable[int]) -> Iterator[Place]:
    """Where a cell's members lie, in MATLAB's order and from 1. An axis of length 1 is left out."""
    for indices in np.ndindex(*(size for size in reversed_shape if size != 1)):
        yield (*place, *(index + 1 for index in indices))
