"""Follows the scatter across each user's line of sight, and predicts it across the delay.

Seen from the line of sight, the scatter obeys x′ = α exp(±jθ) x + new scatter, with α = J₀(θ).
The sign is that of the Doppler shift, which the platform does not know: each sign has a filter.
"""

import numpy as np
from scipy.special import expit

from .arrays import Complexes, Floats, Ints, energy, inner, phasor, squared
from .physics.channel import renewed_share
from .physics.uncertainty import tangent_dimension
from .scatter_law import Scatter

_MAX_ODDS_NATS = 20.0  # a user who turns back changes sign, so neither is ever ruled out
_SIGNS = np.array([1, -1])


def _aged(law: Scatter, unknown: Floats, slots: Ints) -> tuple[Complexes, Floats]:
    """After n `slots`: (α exp(±jθ))ⁿ as [user, sign], and the share of the scatter then unknown."""
    turns = phasor((law.turn_rad * slots)[:, None] * _SIGNS)
    renewed = renewed_share(law.correlation, slots)
    return (law.correlation**slots)[:, None] * turns, unknown + (1 - unknown) * renewed


class ScatterFilter:
    """Kalman filters with one error variance a user. Each method works on the users `rows`."""

    def __init__(self, users: int, antennas: int) -> None:
        self._mean = np.zeros((users, len(_SIGNS), antennas), np.complex64)
        self._unknown = np.ones(users)  # the error's energy, as a share of the scatter's
        self._odds_nats = np.zeros(users)  # for the first sign
        self._slot = np.zeros(users, int)  # that the mean is for

    def restart(self, rows: Ints, slot: Ints) -> None:
        self._mean[rows], self._odds_nats[rows] = 0, 0
        self._unknown[rows], self._slot[rows] = 1, slot

    def update(
        self, rows: Ints, slot: Ints, law: Scatter, seen: Complexes, scale: Floats, noise: Floats
    ) -> None:
        """Learns from `seen` [row, M]: `scale` times the scatter at `slot`, and `noise` energy."""
        mean, elapsed = self._mean[rows], slot - self._slot[rows]
        transition, unknown = _aged(law, self._unknown[rows], elapsed)
        innovation_energy = scale**2 * law.power * unknown + noise

        expected = scale[:, None] * transition
        fit = 2 * (expected.conj() * inner(mean, seen[:, None])).real
        fit -= squared(expected) * energy(mean)
        odds_nats = fit @ _SIGNS * tangent_dimension(seen.shape[-1]) / innovation_energy
        self._odds_nats[rows] = np.clip(
            self._odds_nats[rows] + odds_nats, -_MAX_ODDS_NATS, _MAX_ODDS_NATS
        )

        kept = noise / innovation_energy
        gain = scale * law.power * unknown / innovation_energy
        mean *= (kept[:, None] * transition).astype(np.complex64)[..., None]
        mean += (gain.astype(np.complex64)[:, None] * seen)[:, None]
        self._mean[rows], self._unknown[rows], self._slot[rows] = mean, kept * unknown, slot

    def predict(self, rows: Ints, slot: int, law: Scatter) -> tuple[Complexes, Floats]:
        """The scatter's mean [row, M] at `slot`, over both signs, and its error's energy."""
        mean, elapsed = self._mean[rows], slot - self._slot[rows]
        transition, unknown = _aged(law, self._unknown[rows], elapsed)
        chances = expit(self._odds_nats[rows, None] * _SIGNS)
        predicted = ((chances * transition).astype(np.complex64)[:, None] @ mean)[:, 0]
        between_signs = (chances * squared(transition) * energy(mean)).sum(-1) - energy(predicted)
        return predicted, law.power * unknown + between_signs
