"""The error of a direction estimate: its tangent-space covariance and ellipsoid."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from ..arrays import Array, all_inner, energy, inner, squared
from ..config import Config
from ..knowledge import Knowledge
from .channel import renewed_share, scatter_share
from .feedback import quantisation_variance
from .geometry import steering_derivatives, steering_vector

_REGULARISER = 1e-9  # the paper's ε


def tangent_dimension(num_antennas: int) -> int:
    return max(num_antennas - 1, 1)


def tangent_part(direction: Array, vectors: Array) -> Array:
    """Π⊥ vectors, with Π⊥ = I − ĝĝᴴ."""
    return vectors - direction * inner(direction, vectors)[..., None]


def chi2_radius_squared(dimension: Array, level: float) -> Array:
    """Half the χ²(2ν) quantile: the quantile of ‖z‖² for z ~ CN(0, I_ν)."""
    return gammaincinv(dimension, level)


@dataclass(frozen=True)
class Covariance:
    """C = Π⊥ (diag(variances) + Σᵢ fᵢfᵢᴴ) Π⊥, kept without its M × M matrix."""

    direction: Array  # complex [..., M], the unit estimate ĝ
    variances: Array  # [..., M]
    factors: Array  # complex [..., rank, M]

    def dense(self) -> Array:
        """The matrix itself: [..., M, M]."""
        identity = np.eye(self.direction.shape[-1])
        projector = identity - self.direction[..., :, None] * self.direction.conj()[..., None, :]
        core = self.variances[..., None] * identity + self.factors.mT @ self.factors.conj()
        return projector @ core @ projector

    def trace(self) -> Array:
        diagonal = (self.variances * (1 - squared(self.direction))).sum(-1)
        return diagonal + energy(self._tangent_factors()).sum(-1)

    def effective_dimension(self) -> Array:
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

    def distance_squared(self, true_direction: Array) -> Array:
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

    def _tangent_factors(self) -> Array:
        return tangent_part(self.direction[..., None, :], self.factors)


def _isotropic_trace(config: Config, known: Knowledge) -> Array:
    aged = renewed_share(known.correlation, known.age_slots) * scatter_share(known.rician)
    noise = config.estimation_noise * (config.num_antennas - 1)
    return aged * (config.num_antennas > 1) + quantisation_variance(config, known.rician) + noise


def _drift_spread(known: Knowledge) -> Array:
    """The spread of each direction cosine's change since the report, weighted by LoS share."""
    return known.drift_rad * known.age_slots * np.sqrt((1 - scatter_share(known.rician)) / 2)


def report_covariance(config: Config, known: Knowledge) -> Covariance:
    """The paper's C_g for the raw report: ageing, quantisation and estimation noise.

    The ageing and quantisation terms are divided by M − 1, since each is the energy of a whole
    error vector.
    """
    each = _isotropic_trace(config, known) / tangent_dimension(config.num_antennas)
    steering = steering_vector(known.cosines, config.array_shape)
    slopes = steering_derivatives(steering, config.array_shape)
    return Covariance(
        known.report,
        np.broadcast_to(each[..., None], known.report.shape),
        slopes * _drift_spread(known)[..., None, None],
    )


def report_trace(config: Config, known: Knowledge) -> Array:
    """The trace of `report_covariance`, from scalars alone."""
    slope_energy = np.pi**2 * (config.array_rows**2 + config.array_cols**2 - 2) / 12
    return _isotropic_trace(config, known) + slope_energy * _drift_spread(known) ** 2


def report_misalignment(config: Config, known: Knowledge) -> Array:
    """1 − E|ĝᴴg|² for the raw report. The trace adds the losses; in truth they multiply."""
    scatter = scatter_share(known.rician)
    kept = scatter * np.sqrt(1 - renewed_share(known.correlation, known.age_slots))
    # The line of sight turns against the scatter, by the angle θ with α = J₀(θ) ≈ 1 − θ²/4.
    turned = np.cos(2 * np.sqrt(1 - known.correlation) * known.age_slots)
    aged = (1 - scatter) ** 2 + kept**2 + 2 * (1 - scatter) * kept * turned
    signal = aged * (1 - quantisation_variance(config, known.rician))
    signal += (1 - aged) / config.num_antennas + config.estimation_noise
    return np.maximum(1 - signal / (1 + config.estimation_noise * config.num_antennas), 0)
