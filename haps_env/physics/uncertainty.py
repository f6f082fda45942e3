"""The error of a direction estimate: its tangent-space covariance and ellipsoid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from ..compute.arrays import Complexes, Floats, Ints, all_inner, energy, inner, squared
from ..config import Config
from .channel import renewed_share, scatter_share
from .codebook import CodewordError
from .feedback import quantisation_variance
from .geometry import (
    SCATTERER_SPREAD_M,
    slope_energies,
    spread_loss,
    steering_derivatives,
    steering_vector,
)
from .knowledge import Knowledge
from .platform import sway_variance

_REGULARISER = 1e-9  # the paper's ε


def tangent_dimension(num_antennas: int) -> int:
    """M − 1, the dimensions across a direction, and 1 for a single antenna."""
    return max(num_antennas - 1, 1)


def tangent_part(direction: Complexes, vectors: Complexes) -> Complexes:
    """Π⊥ vectors, with Π⊥ = I − ĝĝᴴ."""
    return vectors - direction * inner(direction, vectors)[..., None]


def chi2_radius_squared(dimension: Floats | int, level: float) -> Floats:
    """Half the χ²(2ν) quantile: the quantile of ‖z‖² for z ~ CN(0, I_ν)."""
    return gammaincinv(dimension, level)


def _tilt_variance(loss: Floats | float, shape: tuple[int, int]) -> Floats:
    """The variance along both derivatives of a steering vector that adds `loss` to tr C."""
    return np.divide(loss, max(slope_energies(shape).sum(), 1e-30))


@dataclass(frozen=True)
class Covariance:
    """C = Π⊥ (diag(variances) + Σᵢ fᵢfᵢᴴ) Π⊥, kept without its M × M matrix."""

    direction: Complexes  # complex [..., M], the unit estimate ĝ
    variances: Floats  # [..., M]
    factors: Complexes  # complex [..., rank, M]

    def dense(self) -> Complexes:
        """The matrix itself: [..., M, M]."""
        identity = np.eye(self.direction.shape[-1])
        projector = identity - self.direction[..., :, None] * self.direction.conj()[..., None, :]
        core = self.variances[..., None] * identity + self.factors.mT @ self.factors.conj()
        return projector @ core @ projector

    def trace(self) -> Floats:
        diagonal = (self.variances * (1 - squared(self.direction))).sum(-1)
        return diagonal + energy(self._tangent_factors()).sum(-1)

    def effective_dimension(self) -> Floats:
        """ν = ⌊(tr C)² / tr C²⌋."""
        weights, factors = squared(self.direction), self._tangent_factors()
        square_trace = (
            (self.variances**2 * (1 - 2 * weights)).sum(-1)
            + (self.variances * weights).sum(-1) ** 2
            + 2 * (self.variances[..., None, :] * squared(factors)).sum((-1, -2))
            + squared(all_inner(factors, factors)).sum((-1, -2))
        )
        ratio = self.trace() ** 2 / np.maximum(square_trace, 1e-30)
        return np.maximum(np.floor(ratio + 1e-3), 1)  # rounding must not turn 255 into 254

    def distance_squared(self, true_direction: Complexes) -> Floats:
        """δᴴ (C + εI)⁻¹ δ for δ = Π⊥ g. The ellipsoid is where this is below its radius².

        With S the matrix between the projectors, this is the least value of
        (δ + cĝ)ᴴ S⁻¹ (δ + cĝ) over c, and Woodbury's identity gives S⁻¹.
        """
        whiten = (self.variances.astype(np.float64) + _REGULARISER)[..., None, :] ** -0.5
        error = tangent_part(self.direction, true_direction)
        pair, factors = np.stack([error, self.direction], axis=-2) * whiten, self.factors * whiten
        overlap = all_inner(factors, pair)
        core = np.eye(factors.shape[-2]) + all_inner(factors, factors)
        form = all_inner(pair, pair) - overlap.conj().mT @ np.linalg.solve(core, overlap)
        return form[..., 0, 0].real - squared(form[..., 0, 1]) / form[..., 1, 1].real

    def with_tilt(self, loss: Floats | float, shape: tuple[int, int]) -> "Covariance":
        """With the further error `loss` [...], along the two derivatives of the direction."""
        size = np.sqrt(_tilt_variance(loss, shape)).astype(np.float32)
        tilts = steering_derivatives(self.direction, shape) * size[..., None, None]
        return replace(self, factors=np.concatenate([self.factors, tilts], axis=-2))

    def _tangent_factors(self) -> Complexes:
        return tangent_part(self.direction[..., None, :], self.factors)


def white_share(config: Config, known: Knowledge) -> Floats:
    """The share of the channel's power that counts as white scatter, beside the line of sight."""
    share = scatter_share(known.rician)
    if config.has_external_channel or not config.environment:
        return share
    # 3GPP scatter comes from near the user, so little of it lies across the line of sight.
    sine_squared = np.maximum(1 - energy(known.cosines), 0.01)[..., None]
    spread = SCATTERER_SPREAD_M / (config.altitude_km * 1e3)
    variance = spread**2 * sine_squared * np.maximum(1 - known.cosines**2, 0)
    return share * spread_loss(variance, config.array_shape)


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


def _sight_drift(config: Config, known: Knowledge) -> Floats:
    """The variance along each derivative of the steering vector."""
    of_sway = _tilt_variance(sway_loss(config, known), config.array_shape)
    return _drift_variance(known) * (1 - scatter_share(known.rician)) + of_sway


def report_covariance(config: Config, known: Knowledge) -> Covariance:
    """The paper's C_g for the raw report: ageing, quantisation and estimation noise.

    The ageing and quantisation terms are divided by M − 1, since each is the energy of a whole
    error vector. With the codebook, it is the scatter and the line of sight's place in its cell.
    """
    shape = config.array_shape
    if config.codebook_oversampling:
        error = _codeword_error(config, known)
        isotropic, factors = error.isotropic, error.factors(known.report, shape)
    else:
        slopes = steering_derivatives(steering_vector(known.cosines, shape), shape)
        isotropic = _isotropic_trace(config, known)
        factors = slopes * np.sqrt(_sight_drift(config, known))[..., None, None]
    each = isotropic / tangent_dimension(config.num_antennas)
    return Covariance(known.report, np.broadcast_to(each[..., None], known.report.shape), factors)


def report_trace(config: Config, known: Knowledge) -> Floats:
    """The trace of `report_covariance`, from scalars alone."""
    if config.codebook_oversampling:
        return _codeword_error(config, known).total
    slope_energy = float(slope_energies(config.array_shape).sum())
    return _isotropic_trace(config, known) + slope_energy * _sight_drift(config, known)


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
