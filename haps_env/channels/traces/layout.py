"""Checks the shape of the antenna array, and its polarisations, against recorded channels."""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Complexes, energy, inner, squared
from ...physics import geometry

_FAR_BETTER = 1.15
# Half an array has a wider beam, which flatters it wherever paths lie close together. So it
# must align better still, or else miss by far less than the 4 times that its width explains.
_FAR_BETTER_IN_HALVES = 1.3
_FAR_LESS_MISSED = 10
# Every second element spans the whole array, and misses as much unless polarisations alternate.
_LESS_MISSED_IN_ALTERNATION = 1.5
_FIT_ERROR = 0.005
_FEWEST_ALTERNATING = 16  # fewer elements fit some steering vector by chance

Shape = tuple[int, int]


class _Layout(NamedTuple):
    """An array's shape, and how well steering vectors of that shape fit the channels."""

    alignment: float
    shape: Shape

    def __str__(self) -> str:
        return f"array_rows = {self.shape[0]} and array_cols = {self.shape[1]}"


def played_ports(axis: str, ports: int) -> slice:
    """Which of a file's `ports` are played, by the name of their axis: one polarisation."""
    if axis == "dual_antenna":
        return slice(ports // 2)
    return slice(0, ports, 2 if axis == "alternating_antenna" else 1)


def directions(vectors: Complexes) -> Complexes:
    """The channels [..., antenna] at unit norm, whatever their scale. Zeros stay zeros."""
    peak = np.abs(vectors).max(-1, keepdims=True)
    scaled = (vectors / np.where(peak > 0, peak, 1)).astype(np.complex64)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=-1, keepdims=True), 1)


def _fit(vectors: Complexes, shape: Shape) -> _Layout:
    """The mean share of a channel's power that lies along its best steering vector."""
    vectors = directions(vectors[vectors.any(-1)])
    if len(vectors) == 0:
        return _Layout(0.0, shape)
    steering = geometry.steering_vector(geometry.fit_cosines(vectors[:, None], shape), shape)
    return _Layout(float(np.mean(squared(inner(steering, vectors)) / energy(vectors))), shape)


def _best(vectors: Complexes) -> _Layout:
    """The layout that fits best. Its alignment is 0 if noise could fit as well."""
    count = vectors.shape[-1]
    divisors = [rows for rows in range(1, count + 1) if count % rows == 0]
    layouts = [_fit(vectors, (rows, count // rows)) for rows in divisors]
    top = max(layouts).alignment
    # A line of antennas fits every layout alike, so the flattest of the best is named.
    best = next(layout for layout in layouts if layout.alignment > top - 0.01)
    return best if top > 0.3 + 3 / count else best._replace(alignment=0.0)


def fits_an_array(vectors: Complexes) -> bool:
    """Whether channels [n, antenna] follow the steering vectors of any array, be it a line."""
    return _best(vectors).alignment > 0


def fits_planar_array(vectors: Complexes) -> bool:
    """Whether channels [n, antenna] follow the steering vectors of some array with rows.

    A line does not count, since a Doppler shift over time looks just like one.
    """
    best = _best(vectors)
    return best.alignment > 0 and best.shape[0] > 1


def better_layout(vectors: Complexes, shape: Shape | None) -> str:
    """Advice, if another shape than `shape` fits the channels [n, antenna] far better, or ""."""
    given = _fit(vectors, shape).alignment if shape else 0.0
    if given * _FAR_BETTER > 1:
        return ""
    best = _best(vectors)
    if best.alignment <= _FAR_BETTER * given:
        return ""
    advice = f"with {best} it aligns with a steering vector at {best.alignment:.2f}"
    if shape:
        advice += f", and as {shape[0]} x {shape[1]} at {given:.2f}"
    return advice + " (Sionna's and MATLAB's rows are array_cols here)"


def polarisation_advice(ports: Complexes, axis: str, shape: Shape | None) -> str:
    """Advice, if channels [n, port] hold two polarisations in another way than `axis` says."""
    count = ports.shape[-1]
    if count % 2:
        return ""
    layouts = {
        name: _best(ports[:, played_ports(name, count)])
        for name in (axis, "dual_antenna", "alternating_antenna")
    }
    halves, alternate = layouts["dual_antenna"], layouts["alternating_antenna"]
    given = layouts[axis].alignment
    if shape and axis != "antenna":  # it is settled that there are two, but not their order
        if given >= max(halves.alignment, alternate.alignment):
            return ""
        given = _fit(ports[:, played_ports(axis, count)], shape).alignment
    given = max(given, 0.5)
    fits_halves = (
        _FAR_LESS_MISSED * (1.01 - halves.alignment) < 1 - given
        or halves.alignment > _FAR_BETTER_IN_HALVES * given
    )
    fits_alternation = (
        count >= _FEWEST_ALTERNATING
        and _LESS_MISSED_IN_ALTERNATION * (1 - alternate.alignment) + _FIT_ERROR < 1 - given
    )
    if fits_halves and halves.alignment >= alternate.alignment:
        name, part = "dual_antenna", "the first half of its antennas"
    elif fits_alternation:
        name, part = "alternating_antenna", "every second one of its antennas"
    else:
        return ""
    if name == axis:
        return ""
    return (
        f"{part} aligns with a steering vector at {layouts[name].alignment:.2f}, as with two "
        f"polarisations; to take one of them, write {name} for {axis} in trace_axes, with "
        f"{layouts[name]}"
    )
