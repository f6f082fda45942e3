"""Quantisation and estimation noise on a report."""

import numpy as np

from ..config import Config
from ..support.arrays import Array, energy, inner, unit
from . import codebook
from .channel import scatter_share


def quantisation_variance(config: Config, rician: Array) -> Array:
    """σq² = 1/(κ+1) + κ/(κ+1) · 2^(−B / (d_eff − 1)). One antenna has no direction to lose.

    With the codebook, the mean loss within a cell of its grid stands for the power of two. That
    error is not isotropic: see `codebook.CodewordError`.
    """
    scatter, shape = scatter_share(rician), config.array_shape
    cell = 2.0 ** (-config.feedback_bits / (config.los_dimension - 1))
    if config.codebook_oversampling:
        half_widths = codebook.cell_half_widths(shape, config.codebook_oversampling)
        cell = 1 - float(codebook.cell_gain(half_widths, shape))
    return np.minimum(scatter + (1 - scatter) * cell, 1.0) * (config.num_antennas > 1)


def report_mix(
    config: Config, variance: Array, normals: Array, gamma: Array
) -> tuple[Array, Array]:
    """A report's complex part along the true direction g, and the size of its part across.

    The report is √(1 − σq²) g + σq n + σe e, normalised, with n a unit vector across g and
    e ~ CN(0, I). Its part across g is isotropic, so only the size of that part needs drawing:
    size² = (σq + σe x)² + σe² Γ, where x ~ N(0, ½) is e's real part along n and
    Γ ~ Gamma(M − 3/2) is the rest of e. That is exact, and saves one vector of normals.

    `normals` [3, ...] are standard normal, and `gamma` is Γ.
    """
    real, imag, along_error = normals * (config.estimation_noise / 2) ** 0.5
    along = np.sqrt(1 - variance) + real + 1j * imag
    across = np.sqrt((np.sqrt(variance) + along_error) ** 2 + config.estimation_noise * gamma)
    across *= config.num_antennas > 1
    norm = np.hypot(np.abs(along), across)
    return (along / norm).astype(np.complex64), (across / norm).astype(np.float32)


def make_report(channel: Array, noise: Array, along: Array, across: Array, out: Array) -> None:
    """Writes along · g + across · (the unit part of `noise` across g), for g = h / ‖h‖.

    `noise` is CN(0, I) and is overwritten.
    """
    channel_energy = energy(channel)
    overlap = inner(channel, noise)
    projection = overlap / channel_energy
    across_energy = energy(noise) - (projection * overlap.conj()).real
    scale = (across / np.sqrt(np.maximum(across_energy, 1e-12))).astype(np.complex64)
    np.multiply(channel, (along / np.sqrt(channel_energy) - scale * projection)[..., None], out=out)
    noise *= scale[..., None]
    out += noise
    if channel.shape[-1] < 8:  # the noise can lie almost along g, and the subtraction is inexact
        out[...] = unit(out)
