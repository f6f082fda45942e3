"""The covariance of a direction's error, and its ellipsoid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaincinv

from ..compute.arrays import Complexes, Floats, all_inner, energy, inner, unit
from .geometry import steering_derivatives
from .knowledge import Estimate
from .uncertainty import tangent_dimension

_REGULARISER = 1e-9  # the paper's ε


def tangent_part(direction: Complexes, vectors: Complexes) -> Complexes:
    """Π⊥ vectors, with Π⊥ = I − ĝĝᴴ."""
    return vectors - direction * inner(direction, vectors)[..., None]


def tilt_directions(direction: Complexes, shape: tuple[int, int]) -> Complexes:
    """The unit vectors [..., axis, M] along which a tilt moves ĝ. One antenna makes no axis."""
    slopes = steering_derivatives(direction, shape)[..., np.greater(shape, 1), :]
    return unit(tangent_part(direction[..., None, :], slopes))


def chi2_radius_squared(dimension: int, level: float) -> float:
    """Half the χ²(2ν) quantile: the quantile of ‖z‖² for z ~ CN(0, I_ν)."""
    return float(gammaincinv(dimension, level))


@dataclass(frozen=True)
class Covariance:
    """C = variance · Π⊥ + Σᵢ fᵢfᵢᴴ: a white part and a tilt, kept without the M × M matrix.

    It is that of the error Π⊥ g, for the true direction g in the convention y = gᴴx.

    Attributes:
        direction: complex [..., M], the unit estimate ĝ.
        variance: [...], of the white part along each unit vector across ĝ.
        factors: complex [..., axis, M], the tilt's fᵢ, which lie across ĝ.
    """

    direction: Complexes
    variance: Floats
    factors: Complexes

    @classmethod
    def of(cls, estimate: Estimate, shape: tuple[int, int]) -> Self:
        """A wide tilt t leaves the derivatives: about t / (1 + t) stays, and the rest is white."""
        direction = unit(estimate.direction.astype(complex))
        error = np.minimum(estimate.error, 1, dtype=float)
        tilt, tilts = error * estimate.tilt_share, tilt_directions(direction, shape)
        each = tilt / (1 + tilt) / max(tilts.shape[-2], 1)
        factors = tilts * np.sqrt(each)[..., None, None]
        white = error - energy(factors).sum(-1)
        return cls(direction, white.clip(0) / tangent_dimension(direction.shape[-1]), factors)

    def dense(self) -> Complexes:
        """The matrix itself: [..., M, M]."""
        identity = np.eye(self.direction.shape[-1])
        projector = identity - self.direction[..., :, None] * self.direction.conj()[..., None, :]
        return self.variance[..., None, None] * projector + self.factors.mT @ self.factors.conj()

    def trace(self) -> Floats:
        """tr C: [...]."""
        return self.variance * (self.direction.shape[-1] - 1) + energy(self.factors).sum(-1)

    def tilt(self) -> Floats:
        """The part [...] of tr C that lies along the derivatives of ĝ, white error included."""
        return energy(self.factors).sum(-1) + self.factors.shape[-2] * self.variance

    def distance_squared(self, true_direction: Complexes) -> Floats:
        """δᴴ (C + εI)⁻¹ δ for δ = Π⊥ g. The ellipsoid is where this is below its radius².

        Args:
            true_direction: the unit g, complex [..., M].
        """
        error, white = tangent_part(self.direction, true_direction), self.variance + _REGULARISER
        # Woodbury's identity
        along = all_inner(self.factors, error[..., None, :])
        core = all_inner(self.factors, self.factors)
        core += white[..., None, None] * np.eye(core.shape[-1])
        explained = (along.conj() * np.linalg.solve(core, along)).real.sum((-1, -2))
        return (energy(error) - explained) / white
