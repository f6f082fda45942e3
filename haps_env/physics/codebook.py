"""The grid of DFT beams of 3GPP TS 38.214's Type I single-panel codebook, for one polarisation.

v[n₁N₂ + n₂] = exp(j2π (l n₁ / (O N₁) + m n₂ / (O N₂))) / √(N₁N₂), which is the steering vector
at the cosines (2l / (O N₁), 2m / (O N₂)).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..compute.arrays import Complexes, Floats, chunks
from . import geometry

# Gauss–Legendre points for a mean over a cell: four an axis leave under 0.001 at O = 1.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_WEIGHTS = _WEIGHTS / 2


def best_codewords(vectors: Complexes, shape: tuple[int, int], oversampling: int) -> Complexes:
    """For each of `vectors` [..., M], the unit codeword v with the largest |vᴴ vector|."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    sizes = geometry.grid_sizes(shape, oversampling)
    best = np.empty(len(flat), int)
    for rows in chunks(len(flat), sizes.prod() // 4 + 1):
        sizes_along = np.abs(geometry.beam_spectrum(flat[rows], shape, oversampling))
        best[rows] = sizes_along.reshape(len(sizes_along), -1).argmax(-1)
    steps = np.stack(np.unravel_index(best, sizes), axis=-1)
    return geometry.steering_vector((2 * steps / sizes + 1) % 2 - 1, shape).reshape(vectors.shape)


def cell_half_widths(shape: tuple[int, int], oversampling: int) -> Floats:
    """How far each direction cosine can lie from the nearest codeword's: [2]."""
    return 1 / geometry.grid_sizes(shape, oversampling)


def cell_gain(half_widths: Floats, shape: tuple[int, int]) -> Floats:
    """E|vᴴa|², for a whose cosines are uniform within `half_widths` [..., 2] of v's."""
    turns = half_widths[..., None] * (_NODES[2:] / 2)  # the pattern is even
    pattern = np.sinc(np.array(shape)[:, None] * turns) / np.sinc(turns)
    return (pattern**2 @ (2 * _WEIGHTS[2:])).prod(-1)


def cell_of_gain(gain: float, shape: tuple[int, int]) -> Floats:
    """The half widths [2] with that `cell_gain`, as one share of both beamwidths, up to two."""
    cells = np.minimum(np.linspace(2, 0, 128)[:, None] / shape, 1)
    return np.array([np.interp(gain, cell_gain(cells, shape), widths) for widths in cells.T])


class CodewordError(NamedTuple):
    """How a channel's direction g is spread around the codeword v that was reported for it."""

    total: Floats  # [...]: 1 − E|vᴴg|²
    isotropic: Floats  # [...]: the part of `total` that is spread evenly across v, and is no tilt

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        oversampling: int,
        noise: float,
        scatter: Floats,
        lasting: Floats,
        drift_variance: Floats,
    ) -> "CodewordError":
        """Works the law out from scalars.

        Args:
            shape: the array's rows and columns.
            oversampling: O.
            noise: σe², on each entry of the direction that the terminal searches with.
            scatter: the share of the channel's power that is white.
            lasting: the correlation of that scatter with what it was at the search.
            drift_variance: of each cosine's change since the search.
        """
        antennas, counts = shape[0] * shape[1], np.array(shape)
        los, own = 1 - scatter, scatter / antennas
        clutter = own + noise + 1e-30  # all but the line of sight, along any one beam
        snr, cell = los / clutter, cell_half_widths(shape, oversampling)

        # Clutter moves the peak, by the Cramér–Rao bound. A wider cell has that variance too.
        sharpness = 2 * snr[..., None] * geometry.slope_energies(shape)
        blur = 1 / (sharpness + 3 * counts**2) + drift_variance[..., None]
        half_widths = np.minimum(np.sqrt(cell**2 + 3 * blur), 1)

        # The search finds the line of sight if that outshines the best of the other beams.
        rival = math.log(antennas * oversampling) + np.euler_gamma
        peak = np.sqrt(snr * cell_gain(cell, shape) + 0.5)
        found = ndtr((peak - rival**0.5) / 0.75)

        # Either way it leans towards the scatter, which pays for as long as that lasts.
        leaning = own * lasting * np.count_nonzero(counts > 1)
        chosen = own * lasting**2 * (rival - 1) * own / clutter
        gain = cell_gain(half_widths, shape)
        alignment = found * (los * gain + own + leaning) + (1 - found) * (1 / antennas + chosen)
        total = np.maximum(1 - alignment, 0) * (antennas > 1)
        isotropic = np.maximum(total - found * los * (1 - gain), 0)
        return cls(total, isotropic)
