"""Checks the shape of the antenna array against recorded channels."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, energy, inner, squared
from ..physics import geometry

_FAR_BETTER = 1.15
# Half an array has a wider beam, which flatters it wherever paths lie close together. So it
# must align better still, or else miss by far less than the 4 times that its width explains.
_FAR_BETTER_IN_HALVES = 1.3
_FAR_LESS_MISSED = 10


class _Layout(NamedTuple):
    alignment: float
    shape: tuple[int, int]

    def __str__(self) -> str:
        return f"array_rows = {self.shape[0]} and array_cols = {self.shape[1]}"


def _fit(vectors: Complexes, shape: tuple[int, int]) -> _Layout:
    """The mean share of a channel's power that lies along its best steering vector."""
    steering = geometry.steering_vector(geometry.fit_cosines(vectors[:, None], shape), shape)
    return _Layout(float(np.mean(squared(inner(steering, vectors)) / energy(vectors))), shape)


def _best(vectors: Complexes) -> _Layout:
    """The layout that fits best. Its alignment is 0 if noise could fit as well."""
    count = vectors.shape[-1]
    fits = [_fit(vectors, (it, count // it)) for it in range(1, count + 1) if count % it == 0]
    top = max(fits).alignment
    # A line of antennas fits every layout alike, so the flattest of the best is named.
    best = next(it for it in fits if it.alignment > top - 0.01)
    return best if top > 0.3 + 3 / count else best._replace(alignment=0.0)


def better_layout(vectors: Complexes, shape: tuple[int, int] | None) -> str:
    """Advice, if another layout than `shape` fits channels [n, antenna] of unit norm far better."""
    given = _fit(vectors, shape).alignment if shape else 0.0
    if given * _FAR_BETTER > 1:
        return ""
    best = _best(vectors)
    first = vectors[:, : vectors.shape[-1] // 2]
    if vectors.shape[-1] % 2 == 0 and (lit := energy(first) > 1e-6).any():
        half, whole = _best(first[lit]), max(given, best.alignment, 0.5)
        misses_less = _FAR_LESS_MISSED * (1.01 - half.alignment) < 1 - whole
        if misses_less or half.alignment > _FAR_BETTER_IN_HALVES * whole:
            return (
                f"the first half of its antennas aligns with a steering vector at "
                f"{half.alignment:.2f}, as two polarisations would; to take that half, write "
                f"dual_antenna for antenna in trace_axes, with {half}"
            )
    if best.alignment <= _FAR_BETTER * given:
        return ""
    return (
        f"with {best} it aligns with a steering vector at {best.alignment:.2f}"
        + (f", and as {shape[0]} x {shape[1]} at {given:.2f}" if shape else "")
        + " (Sionna's and MATLAB's rows are array_cols here)"
    )
