"""Kalman filters that follow the scatter across each user's line of sight, and predict it.

Seen from the line of sight, the scatter obeys x′ = λ x + new scatter. The built-in model gives
λ = α exp(±jθ), with α = J₀(θ). On any other channel, λ is estimated from the reports.
"""

import numpy as np
from scipy.special import expit

from ...compute.arrays import Complexes, Floats, Ints, energy, inner, phasor, squared
from ...config import Config
from ...physics.channel import renewed_share
from ...physics.uncertainty import tangent_dimension
from .ageing import AgeingEstimator
from .scatter_model import Scatter

_MAX_ODDS_NATS = 20.0  # a user who turns back changes sign, so neither is ever ruled out
_SIGNS = np.array([1, -1])


class _FilterBank:
    """For each user, some Kalman filters that differ in λ's phase and share one error variance."""

    def __init__(self, users: int, filters: int, antennas: int) -> None:
        self._mean = np.zeros((users, filters, antennas), np.complex64)
        self._variance = np.ones(users)  # the error's energy, as a share of the scatter's
        self._slot = np.zeros(users, int)  # that the mean is for

    def restart(self, rows: Ints, slot: Ints) -> None:
        """Puts the users `rows` back to the prior, as of `slot` [row]."""
        self._mean[rows], self._variance[rows], self._slot[rows] = 0, 1, slot

    def _aged_variance(self, rows: Ints, correlation: Floats) -> Floats:
        """The time update, over a span in which the scatter keeps `correlation` [row]."""
        variance = self._variance[rows]
        return variance + (1 - variance) * renewed_share(correlation, 1)

    def _correct(
        self,
        rows: Ints,
        transition: Complexes,
        power: Floats,
        measured: Complexes,
        scale: Floats,
        noise: Floats,
    ) -> Floats:
        """Ages by `transition` [row, filter] and measures. Returns the innovation's energy."""
        variance = self._aged_variance(rows, np.abs(transition[:, 0]))
        innovation_energy = scale**2 * power * variance + noise
        kept, gain = noise / innovation_energy, scale * power * variance / innovation_energy
        mean = self._mean[rows]
        mean *= (kept[:, None] * transition).astype(np.complex64)[..., None]
        mean += (gain.astype(np.complex64)[:, None] * measured)[:, None]
        self._mean[rows], self._variance[rows] = mean, kept * variance
        return innovation_energy


class ScatterFilter(_FilterBank):
    """For the built-in model. The Doppler shift's sign is unknown, so each sign has a filter."""

    def __init__(self, users: int, antennas: int) -> None:
        super().__init__(users, len(_SIGNS), antennas)
        self._odds_nats = np.zeros(users)  # for the first sign

    def restart(self, rows: Ints, slot: Ints) -> None:
        super().restart(rows, slot)
        self._odds_nats[rows] = 0

    def update(
        self,
        rows: Ints,
        slot: Ints,
        model: Scatter,
        measured: Complexes,
        scale: Floats,
        noise: Floats,
    ) -> None:
        """Learns from `measured` [row, M]: `scale` times the scatter at `slot`, and `noise` energy.

        `rows` picks the users, and every other argument has one row for each of them.
        """
        mean, transition = self._mean[rows], _transition(model, slot - self._slot[rows])
        expected = scale[:, None] * transition
        fit = 2 * (expected.conj() * inner(mean, measured[:, None])).real
        fit -= squared(expected) * energy(mean)

        innovation_energy = self._correct(rows, transition, model.power, measured, scale, noise)
        self._slot[rows] = slot
        odds_nats = fit @ _SIGNS * tangent_dimension(measured.shape[-1]) / innovation_energy
        self._odds_nats[rows] = np.clip(
            self._odds_nats[rows] + odds_nats, -_MAX_ODDS_NATS, _MAX_ODDS_NATS
        )

    def predict(self, rows: Ints, slot: int, model: Scatter) -> tuple[Complexes, Floats]:
        """The scatter's mean [row, M] at `slot`, over both signs, and its error's energy [row]."""
        mean, transition = self._mean[rows], _transition(model, slot - self._slot[rows])
        variance = self._aged_variance(rows, np.abs(transition[:, 0]))
        chances = expit(self._odds_nats[rows, None] * _SIGNS)
        predicted = ((chances * transition).astype(np.complex64)[:, None] @ mean)[:, 0]
        between_signs = (chances * squared(transition) * energy(mean)).sum(-1) - energy(predicted)
        return predicted, model.power * variance + between_signs


def _transition(model: Scatter, slots: Ints) -> Complexes:
    """(α exp(±jθ))ⁿ as [user, sign], over n `slots`."""
    return (model.correlation**slots)[:, None] * phasor((model.turn_rad * slots)[:, None] * _SIGNS)


class AdaptiveScatterFilter(_FilterBank):
    """For a trace or a channel function: one filter, whose λ is estimated as the reports arrive.

    Its methods are those of `ScatterFilter`, but read only the `power` of their `model`.
    """

    def __init__(self, config: Config, users: int) -> None:
        super().__init__(users, 1, config.num_antennas)
        self._ageing = AgeingEstimator(config, users)

    def restart(self, rows: Ints, slot: Ints) -> None:
        super().restart(rows, slot)
        self._ageing.restart(rows)

    def update(
        self,
        rows: Ints,
        slot: Ints,
        model: Scatter,
        measured: Complexes,
        scale: Floats,
        noise: Floats,
    ) -> None:
        """Learns both λ and the scatter from `measured` [row, M]."""
        self._ageing.update(rows, slot, measured, scale**2 * model.power, noise)
        transition = self._ageing.between_reports(rows, slot - self._slot[rows])
        self._correct(rows, transition[:, None], model.power, measured, scale, noise)
        self._slot[rows] = slot

    def predict(self, rows: Ints, slot: int, model: Scatter) -> tuple[Complexes, Floats]:
        """The scatter's mean [row, M] at `slot`, and its error's energy [row]."""
        transition = self._ageing.since_report(rows, slot - self._slot[rows])
        predicted = transition.astype(np.complex64)[:, None] * self._mean[rows, 0]
        return predicted, model.power * self._aged_variance(rows, np.abs(transition))
