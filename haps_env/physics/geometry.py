"""Where users are, and the array's response to a direction."""

import math

import numpy as np
import scipy.fft

from ..compute.arrays import Complexes, Floats, Ints, squared
from ..compute.compiled import as_rows, compiled

SCATTERER_SPREAD_M = 100.0  # of the 3GPP paths around their user, along each axis


def travel(
    start_m: Complexes, heading: Complexes, distance_m: Floats, radius_m: float
) -> Complexes:
    """The position after `distance_m` along `heading`, turning back at the disc's edge.

    Positions and the unit heading are complex, x + jy. A user shuttles along one chord, so
    the position has a closed form at any time, negative ones too.
    """
    local_m = start_m * heading.conj()
    half_chord_m = np.sqrt(np.maximum(radius_m**2 - local_m.imag**2, 1e-12))
    lap_m = (local_m.real + distance_m - half_chord_m) % (4 * half_chord_m)
    along_m = np.abs(lap_m - 2 * half_chord_m) - half_chord_m
    return (along_m + 1j * local_m.imag) * heading


def look_down(position_m: Complexes, altitude_m: float) -> tuple[Floats, Floats, Floats]:
    """Slant range in m, elevation in rad, and direction cosines [..., 2].

    The cosines are (cos θ cos φ, cos θ sin φ) for elevation θ and azimuth φ.
    """
    slant_m = np.sqrt(squared(position_m) + altitude_m**2)
    cosines = np.empty((*slant_m.shape, 2))
    cosines[..., 0], cosines[..., 1] = position_m.real / slant_m, position_m.imag / slant_m
    return slant_m, np.arcsin(np.minimum(altitude_m / slant_m, 1.0)), cosines


def centred_indices(count: int) -> Floats:
    """Element positions along one axis, in half wavelengths from the array's centre."""
    return np.arange(count, dtype=np.float32) - np.float32((count - 1) / 2)


def axis_responses(cosines: Floats, shape: tuple[int, int]) -> tuple[Complexes, Complexes]:
    """exp(jπ m u) [..., rows] and exp(jπ n v) [..., cols], for cosines (u, v)."""
    leading = cosines.shape[:-1]
    pairs = np.ascontiguousarray(cosines, float).reshape(math.prod(leading), 2)
    along_x, along_y = (np.empty((len(pairs), count), np.complex64) for count in shape)
    _phase_ramps(pairs, along_x, along_y)
    return along_x.reshape(*leading, shape[0]), along_y.reshape(*leading, shape[1])


@compiled("const float64[:, ::1]", "complex64[:, ::1]", "complex64[:, ::1]")
def _phase_ramps(cosines: Floats, along_x: Complexes, along_y: Complexes) -> None:
    """Each element is its neighbor turned by one step, in double precision so that none drifts."""
    for axis, responses in enumerate((along_x, along_y)):
        for row in range(len(cosines)):
            step_rad = np.pi * cosines[row, axis]
            response, step = 1 + 0j, complex(math.cos(step_rad), math.sin(step_rad))
            for element in range(responses.shape[1]):
                responses[row, element] = response
                response *= step


def kronecker(along_x: Complexes, along_y: Complexes) -> Complexes:
    """The Kronecker product along the last axis, as complex64."""
    leading = along_x.shape[:-1]
    if along_y.shape[:-1] != leading:
        along_y = np.broadcast_to(along_y, (*leading, along_y.shape[-1]))
    product = np.empty((*leading, along_x.shape[-1] * along_y.shape[-1]), np.complex64)
    _outer(*(as_rows(factor).view(np.float32) for factor in (along_x, along_y, product)))
    return product


@compiled("const float32[:, ::1]", "const float32[:, ::1]", "float32[:, ::1]")
def _outer(along_x: Floats, along_y: Floats, product: Floats) -> None:
    """x y = Re x · y + Im x · jy, on real and imaginary parts that alternate."""
    width = along_y.shape[1]
    turned = np.empty(width, np.float32)
    for row in range(len(product)):
        for n in range(width // 2):
            turned[2 * n], turned[2 * n + 1] = -along_y[row, 2 * n + 1], along_y[row, 2 * n]
        for m in range(along_x.shape[1] // 2):
            real, imag = along_x[row, 2 * m], along_x[row, 2 * m + 1]
            line = product[row, m * width :]
            for n in range(width):
                line[n] = real * along_y[row, n] + imag * turned[n]


def steering_vector(cosines: Floats, shape: tuple[int, int]) -> Complexes:
    """a = aₓ ⊗ a_y with unit norm: complex64 [..., rows × cols]."""
    along_x, along_y = axis_responses(cosines, shape)
    return kronecker(along_x * (shape[0] * shape[1]) ** -0.5, along_y)


def steering_derivatives(steering: Complexes, shape: tuple[int, int]) -> Complexes:
    """∂a/∂u and ∂a/∂v, less the common phase, so both are orthogonal to a: [..., 2, M]."""
    grid = np.meshgrid(*map(centred_indices, shape), indexing="ij")
    return steering[..., None, :] * (1j * np.pi * np.reshape(grid, (2, -1))).astype(np.complex64)


def slope_energies(shape: tuple[int, int]) -> Floats:
    """‖∂a/∂u‖² and ‖∂a/∂v‖², less the common phase."""
    return np.pi**2 * (np.square(shape) - 1) / 12


def spread_loss(variance: Floats, shape: tuple[int, int]) -> Floats:
    """1 − E|aᴴa′|² in a Gaussian main lobe, for cosines that differ with `variance` [..., 2]."""
    widening = 1 + 2 * variance * slope_energies(shape)
    return 1 - (widening[..., 0] * widening[..., 1]) ** -0.5


def spread_variance(loss: Floats, shape: tuple[int, int]) -> Floats:
    """The variance [..., 2] with this `spread_loss`, which both axes share equally."""
    slopes = slope_energies(shape)
    widening = (1 - loss[..., None]) ** (-2 / max(int(np.count_nonzero(slopes)), 1))
    return (widening - 1) / np.where(slopes > 0, 2 * slopes, np.inf)


def mean_tilt(vectors: Complexes, shape: tuple[int, int]) -> Floats:
    """Rough direction cosines [..., 2], from the mean phase step between adjacent elements."""
    grid = vectors.reshape(*vectors.shape[:-1], *shape)
    step_x = np.vecdot(vectors[..., : -shape[1]], vectors[..., shape[1] :])
    step_y = np.vecdot(grid[..., :-1], grid[..., 1:]).sum(-1)
    return np.angle(np.stack([step_x, step_y], axis=-1)) / np.float32(np.pi)


def grid_sizes(shape: tuple[int, int], oversampling: int) -> Ints:
    """How many DFT beams lie along each axis. An axis of one antenna has one."""
    return np.array([oversampling * count if count > 1 else 1 for count in shape])


def beam_spectrum(vectors: Complexes, shape: tuple[int, int], oversampling: int) -> Complexes:
    """√M aᴴ vector [..., *grid_sizes], for a at the cosines 2 · index / grid_sizes."""
    sizes, grid = grid_sizes(shape, oversampling), vectors.reshape(*vectors.shape[:-1], *shape)
    # One axis at a time, so that the first transform skips the padding's zeros.
    return scipy.fft.fft(scipy.fft.fft(grid, sizes[0], axis=-2), sizes[1], axis=-1)


def fit_cosines(snapshots: Complexes, shape: tuple[int, int], padding: int = 4) -> Floats:
    """The cosines [..., 2] whose steering vector best fits `snapshots` [..., snapshot, M].

    The peak of a zero-padded 2-D FFT, refined by a parabola along each axis.
    """
    sizes = grid_sizes(shape, padding)
    spectrum = beam_spectrum(snapshots.reshape(-1, *snapshots.shape[-2:]), shape, padding)
    power = (np.abs(spectrum) ** 2).sum(1)
    rows = np.arange(len(power))
    peak = np.stack(np.unravel_index(power.reshape(len(rows), -1).argmax(-1), sizes), axis=-1)

    def height(step: Ints | int) -> Floats:
        return np.sqrt(power[rows, *((peak + step) % sizes).T])

    offsets = []
    for step in np.eye(2, dtype=int):
        before, top, after = height(-step), height(0), height(step)
        offsets.append(0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-30))
    cosines = (2 * (peak + np.stack(offsets, axis=-1)) / sizes + 1) % 2 - 1
    return cosines.reshape(*snapshots.shape[:-2], 2)
