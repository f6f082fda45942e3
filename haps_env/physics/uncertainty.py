"""The size of a direction's error, and how much of it is a tilt, from scalars alone."""

import numpy as np

from ..compute.arrays import Floats, Ints, energy
from ..config import Config
from .channel import renewed_share, scatter_share
from .codebook import CodewordError
from .feedback import quantisation_variance
from .geometry import SCATTERER_SPREAD_M, slope_energies, spread_loss
from .knowledge import Knowledge, share_of
from .platform import sway_variance


def tangent_dimension(num_antennas: int) -> int:
    """M − 1, the dimensions across a direction, and 1 for a single antenna."""
    return max(num_antennas - 1, 1)


def _is_clustered(config: Config) -> bool:
    return bool(config.environment) and not config.has_external_channel


def white_share(config: Config, known: Knowledge) -> Floats:
    """The share of the channel's power that lies across the line of sight."""
    share = scatter_share(known.rician)
    if not _is_clustered(config):
        return share
    # 3GPP scatter comes from near the user, so little of it lies across the line of sight.
    sine_squared = np.maximum(1 - energy(known.cosines), 0.01)[..., None]
    spread = SCATTERER_SPREAD_M / (config.altitude_km * 1e3)
    variance = spread**2 * sine_squared * np.maximum(1 - known.cosines**2, 0)
    return share * spread_loss(variance, config.array_shape)


def fading_share(config: Config, known: Knowledge) -> Floats:
    """The share of the power that is scatter within the beam, and so makes the gain fade.

    The scatter of a trace or a channel function may lie anywhere, so all of it counts.
    """
    share = scatter_share(known.rician)
    return share if config.has_external_channel else share - white_share(config, known)


def tilt_of(config: Config, known: Knowledge, misalignment: Floats) -> Floats:
    """The part of a line of sight's 1 − E|ĝᴴg|² that is a tilt: all but the white scatter.

    3GPP's paths come from near the user, so they tilt the beam too.
    """
    if _is_clustered(config):
        return misalignment
    return np.maximum(misalignment - scatter_share(known.rician), 0)


def kept_share(config: Config, known: Knowledge) -> Floats:
    """The share of the paper's report that is the direction which the user had."""
    norm_squared = 1 + config.estimation_noise * config.num_antennas
    return (1 - quantisation_variance(config, known.rician)) / norm_squared


def fit_variance(config: Config, known: Knowledge, prior: float) -> Floats:
    """The Cramér–Rao bound [..., 2] on the cosines from one of the paper's reports.

    Before the report they had the variance `prior`.
    """
    signal = kept_share(config, known) * (1 - white_share(config, known))
    snr = config.num_antennas * signal / (1 - signal + 1e-12)
    return prior / (1 + snr[..., None] * (2 * prior * slope_energies(config.array_shape)))


def _lasting(known: Knowledge) -> tuple[Floats, Floats]:
    """The scatter's correlation with the reported one's, and the cosine of its turn since."""
    # The line of sight turns against the scatter, by the angle θ with α = J₀(θ) ≈ 1 − θ²/4.
    turned = np.cos(2 * np.sqrt(1 - known.correlation) * known.age_slots)
    return np.sqrt(1 - renewed_share(known.correlation, known.age_slots)), turned


def _drift_variance(known: Knowledge) -> Floats:
    """Of each direction cosine's change since the report, by the user's own motion."""
    return (known.drift_rad * known.age_slots) ** 2 / 2


def sway_loss(config: Config, known: Knowledge, slots: Ints | None = None) -> Floats | float:
    """The share of the power that the sway turns out of a beam since the report, or in `slots`."""
    if not config.has_sway:
        return 0.0
    variance = sway_variance(config, known.age_slots if slots is None else slots)
    loss = spread_loss(variance[..., None], config.array_shape)
    return loss * (1 - white_share(config, known))


def _codeword_error(config: Config, known: Knowledge) -> CodewordError:
    assert config.codebook_oversampling
    return CodewordError.of(
        config.array_shape,
        config.codebook_oversampling,
        config.estimation_noise,
        white_share(config, known),
        np.multiply(*_lasting(known)),
        _drift_variance(known) + sway_variance(config, known.age_slots),
    )


def _isotropic_trace(config: Config, known: Knowledge) -> Floats:
    aged = renewed_share(known.correlation, known.age_slots) * scatter_share(known.rician)
    noise = config.estimation_noise * (config.num_antennas - 1)
    return aged * (config.num_antennas > 1) + quantisation_variance(config, known.rician) + noise


def report_error(config: Config, known: Knowledge) -> tuple[Floats, Floats]:
    """The raw report's tr C and its `tilt_share`.

    The trace is that of the paper's C_g: ageing, quantisation, estimation noise and the drift of
    the line of sight. With the codebook, it is the scatter and the user's place in its cell.
    """
    if config.codebook_oversampling:
        total, isotropic = _codeword_error(config, known)
        return total, share_of(total, total - isotropic)
    moved = _drift_variance(known) * float(slope_energies(config.array_shape).sum())
    drift = moved * (1 - scatter_share(known.rician)) + sway_loss(config, known)
    trace = _isotropic_trace(config, known) + drift
    return trace, share_of(trace, drift * kept_share(config, known))  # turned noise is still white


def report_misalignment(config: Config, known: Knowledge) -> Floats:
    """1 − E|ĝᴴg|² for the raw report. The paper's trace adds the losses; in truth they multiply."""
    if config.codebook_oversampling:
        return _codeword_error(config, known).total
    scatter, (lasting, turned) = scatter_share(known.rician), _lasting(known)
    kept = scatter * lasting
    aged = (1 - scatter) ** 2 + kept**2 + 2 * (1 - scatter) * kept * turned
    aged = aged * (1 - sway_loss(config, known))
    signal = aged * (1 - quantisation_variance(config, known.rician))
    signal += (1 - aged) / config.num_antennas + config.estimation_noise
    return np.maximum(1 - signal / (1 + config.estimation_noise * config.num_antennas), 0)
