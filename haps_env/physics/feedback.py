"""Quantisation and estimation noise on a report."""

import numpy as np

from ..compute.arrays import Complexes, Floats, unit
from ..compute.compiled import as_blocks, compiled, writing_blocks
from ..config import Config
from ..errors import HapsError
from . import codebook
from .channel import scatter_share


def can_quantise_whole(config: Config) -> bool:
    """Whether a report has the bits to cover all M dimensions of a direction."""
    return 1 < config.num_antennas <= config.feedback_bits and not config.codebook_oversampling


def quantisation_variance(config: Config, rician: Floats) -> Floats:
    """σq² = 1/(κ+1) + κ/(κ+1) · 2^(−B / (d_eff − 1)). One antenna has no direction to lose.

    From one bit for each antenna on, the terminal may instead quantise the whole direction, scatter
    included, which gives 2^(−B / (M − 1)). It does whichever is better.

    With the codebook, the mean loss within a cell of its grid stands for the power of two. That
    error is not isotropic: see `codebook.CodewordError`.
    """
    scatter, shape = scatter_share(rician), config.array_shape
    cell = 2.0 ** (-config.feedback_bits / (config.los_dimension - 1))
    if config.codebook_oversampling:
        half_widths = codebook.cell_half_widths(shape, config.codebook_oversampling)
        cell = 1 - float(codebook.cell_gain(half_widths, shape))
    most = 1.0
    if can_quantise_whole(config) and "quantiser" not in config.uncorrected:
        most = 2.0 ** (-config.feedback_bits / (config.num_antennas - 1))
    return np.minimum(scatter + (1 - scatter) * cell, most) * (config.num_antennas > 1)


def report_mix(
    config: Config, variance: Floats | float, normals: Floats, gamma: Floats
) -> tuple[Complexes, Floats]:
    """A report's complex part along the true direction g, and the size of its part across.

    The report is √(1 − σq²) g + σq n + σe e, normalised, with n a unit vector across g and
    e ~ CN(0, I). Its part across g is isotropic, so only the size of that part needs drawing:
    size² = (σq + σe x)² + σe² Γ, where x ~ N(0, ½) is e's real part along n and
    Γ ~ Gamma(M − 3/2) is the rest of e. That is exact, and saves one vector of normals.

    `normals` [3, ...] are standard normal, and `gamma` is Γ.
    """
    real, imag, along_error = normals * (config.estimation_noise / 2) ** 0.5
    real = real + np.sqrt(1 - variance)
    across_energy = (np.sqrt(variance) + along_error) ** 2 + config.estimation_noise * gamma
    across_energy *= config.num_antennas > 1
    shrink = 1 / np.sqrt(real**2 + imag**2 + across_energy)
    along = np.empty(shrink.shape, np.complex64)
    along.real, along.imag = real * shrink, imag * shrink
    return along, (np.sqrt(across_energy) * shrink).astype(np.float32)


def make_report(
    channel: Complexes, noise: Complexes, along: Complexes, across: Floats, out: Complexes
) -> None:
    """Writes along · g + across · (the unit part of `noise` across g), for g = h / ‖h‖.

    `noise` is CN(0, I).
    """
    if not channel.shape == noise.shape == out.shape:
        raise HapsError(f"the shapes {channel.shape}, {noise.shape} and {out.shape} must be equal")
    along = np.full(out.shape[:-1], along, np.complex64)
    across = np.full(out.shape[:-1], across, np.float32)
    with writing_blocks(out) as reports:
        along, across = along.reshape(reports.shape[:-1]), across.reshape(reports.shape[:-1])
        _mix(as_blocks(channel), as_blocks(noise), along, across, reports)
    if channel.shape[-1] < 8:  # the noise can lie almost along g, and the subtraction is inexact
        out[...] = unit(out)


@compiled(
    *["const complex64[:, :, :, :]"] * 2,
    "const complex64[:, :, ::1]",
    "const float32[:, :, ::1]",
    "complex64[:, :, :, :]",
)
def _mix(
    channel: Complexes, noise: Complexes, along: Complexes, across: Floats, reports: Complexes
) -> None:
    for at in np.ndindex(reports.shape[:-1]):
        h, n = np.ascontiguousarray(channel[at]), np.ascontiguousarray(noise[at])
        channel_energy = noise_energy = np.float32(0)
        overlap = np.complex64(0)
        for m in range(len(h)):
            channel_energy += h[m].real ** 2 + h[m].imag ** 2
            noise_energy += n[m].real ** 2 + n[m].imag ** 2
            overlap += h[m].conjugate() * n[m]
        projection = overlap * (np.float32(1) / channel_energy)
        across_energy = noise_energy - (projection * overlap.conjugate()).real
        of_noise = across[at] / np.sqrt(max(across_energy, np.float32(1e-12)))
        of_channel = along[at] * (np.float32(1) / np.sqrt(channel_energy)) - of_noise * projection
        report = np.ascontiguousarray(reports[at])
        for m in range(len(h)):
            report[m] = of_channel * h[m] + complex(of_noise * n[m].real, of_noise * n[m].imag)
