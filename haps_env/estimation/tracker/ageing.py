"""Identifies how each user's scatter ages, on a channel of which the platform has no model.

The scatter is taken to be a first-order autoregression from one round of reports to the next,
x′ = λ x + new scatter, with the pole λ = exp(−γ + jω). Two reports have independent noise, so the
inner product of their parts across the line of sight, l rounds apart, measures λˡ. Those sample
autocorrelations give a posterior over a grid of poles. The filter uses the posterior mean of λⁿ,
which shrinks towards 0, and so predicts nothing, for as long as the pole is uncertain.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Complexes, Floats, Ints, pack, phasor
from ...compute.memory import require_memory
from ...config import Config
from ...physics.uncertainty import tangent_dimension

_LAGS = 32  # in rounds of reports
_FORGETTING = 0.01  # the share of the sums that each new report discounts, as speeds change
# No real autocorrelation is exactly λˡ, so no number of reports pins a lag down more than this.
_MODEL_ERROR = 0.15
_REFIT_REPORTS = 4  # the posterior is the costly part, and changes little from report to report
# Each decay γ, and how many rotations ω go with it: the longer scatter lasts, the more ω matters.
_ROTATIONS_BY_DECAY = {
    0.001: 512,
    0.004: 512,
    0.01: 384,
    0.02: 256,
    0.035: 192,
    0.06: 128,
    0.1: 96,
    0.2: 48,
    0.4: 24,
    1.0: 12,
    4.0: 1,
}
_SLOW_RAD = 0.2  # half the prior on ω is a Cauchy distribution this wide, and half is uniform
_NEVER = np.iinfo(np.int64).min


class _Grid(NamedTuple):
    """The candidate poles: [pole] each."""

    exponent: Complexes  # ln λ = −γ + jω
    spacing_rad: Floats  # each stands for a cell of rotations this wide
    log_prior: Floats
    unaliased: Floats  # the prior probability that it turns by ω in a round, and not ω + 2πk
    features: Floats  # [3 × lags, pole]: 2 Re λˡ, 2 Im λˡ and −|λˡ|²


@cache
def _grid() -> _Grid:
    """Equal prior weight goes to each decay, and to a channel that does not change at all."""
    parts = [(np.zeros(1, complex), np.zeros(1), np.ones(1), np.ones(1))]
    for decay, count in _ROTATIONS_BY_DECAY.items():
        rotation_rad = 2 * np.pi * np.fft.fftfreq(count)
        slow = _SLOW_RAD / np.pi / (_SLOW_RAD**2 + rotation_rad**2)
        density = slow + 1 / (2 * np.pi)
        spacing_rad = np.full(count, 2 * np.pi / count)
        parts.append(
            (1j * rotation_rad - decay, spacing_rad, density / density.sum(), slow / density)
        )
    exponent, spacing_rad, prior, unaliased = map(np.concatenate, zip(*parts, strict=True))
    powers = np.exp(exponent[:, None] * np.arange(1, _LAGS + 1))
    features = pack(2 * powers, -(np.abs(powers) ** 2)).T.astype(np.float32, order="C")
    features[np.abs(features) < 1e-12] = 0  # denormal numbers are slow to multiply
    return _Grid(exponent, spacing_rad, np.log(prior).astype(np.float32), unaliased, features)


class AgeingEstimator:
    """Each user's posterior over the pole λ. Each method works on the users `rows`."""

    def __init__(self, config: Config, users: int) -> None:
        require_memory(
            8 * _LAGS * users * config.num_antennas,
            "the tracker's past reports on a trace or a channel function",
            "the number of environments, num_users or the array size",
        )
        self._delay, self._period = config.delay_slots, config.report_period_slots
        # The last measurements, each at the index of its round modulo the number of lags.
        self._past = np.zeros((users, _LAGS, config.num_antennas), np.complex64)
        self._past_round = np.full((users, _LAGS), _NEVER)
        # [user, lag]: discounted sums of the inner products, and of their number.
        self._products, self._pairs = np.zeros((users, _LAGS), complex), np.zeros((users, _LAGS))
        self._reports = np.zeros(users, int)
        # Posterior means [user]: of λ, of its power over the feedback delay, and of `unaliased`.
        self._over_round, self._over_delay = np.zeros((2, users), complex)
        self._unaliased = np.zeros(users)

        grid = _grid()
        means = [_mean_power(grid, 1), _mean_power(grid, self._delay / self._period)]
        self._averaged = np.column_stack([*means, grid.unaliased]).astype(np.complex64)

    def restart(self, rows: Ints) -> None:
        """Forgets the users' reports."""
        self._past_round[rows] = _NEVER
        self._products[rows] = self._pairs[rows] = self._reports[rows] = 0

    def update(
        self, rows: Ints, slot: Ints, measured: Complexes, signal: Floats, noise: Floats
    ) -> None:
        """Learns from `measured` [row, M], a report's part across the line of sight in `slot`.

        `signal` and `noise` [row] are the expected energies of its scatter and of its noise.
        """
        self._correlate(rows, (slot + self._delay) // self._period, measured)
        self._reports[rows] += 1
        reports = self._reports[rows]
        due = (reports < 2 * _REFIT_REPORTS) | (reports % _REFIT_REPORTS == 0)
        if due.any():
            self._refit(rows[due], signal[due], noise[due])

    def between_reports(self, rows: Ints, slots: Ints) -> Complexes:
        """The mean factor [row] on the scatter over `slots`, a whole number of rounds."""
        return _power(self._over_round[rows], slots / self._period)

    def since_report(self, rows: Ints, slots: Ints) -> Complexes:
        """The mean factor [row] on the scatter over a report's age, `slots` ≥ the delay."""
        beyond_delay = _power(self._over_round[rows], (slots - self._delay) / self._period)
        # Reports cannot tell ω from ω + 2πk. Between rounds those disagree, and average out.
        share = np.where(slots % self._period == 0, 1, self._unaliased[rows])
        return self._over_delay[rows] * beyond_delay * share

    def _correlate(self, rows: Ints, rounds: Ints, measured: Complexes) -> None:
        """Adds the inner products with the earlier measurements to the sums, and stores these."""
        newest = np.zeros_like(self._past[:, 0])
        newest[rows] = measured.conj()
        # For all users, since picking the rows would copy their past.
        products = (self._past @ newest[..., None])[..., 0].conj()
        earlier = rounds[:, None] - np.arange(1, _LAGS + 1)
        places = rows[:, None], earlier % _LAGS
        arrived = self._past_round[places] == earlier
        self._products[rows] = (1 - _FORGETTING) * self._products[rows] + arrived * products[places]
        self._pairs[rows] = (1 - _FORGETTING) * self._pairs[rows] + arrived
        self._past[rows, rounds % _LAGS], self._past_round[rows, rounds % _LAGS] = measured, rounds

    def _refit(self, rows: Ints, signal: Floats, noise: Floats) -> None:
        """The posterior, for sample autocorrelations that are Gaussian around `signal` λˡ."""
        grid, pairs, signal = _grid(), self._pairs[rows], signal[:, None]
        pair_variance = (signal + noise[:, None]) ** 2 / tangent_dimension(self._past.shape[-1])
        weight = signal / (pair_variance + pairs * (_MODEL_ERROR * signal) ** 2)
        statistics = pack(weight * self._products[rows], weight * pairs * signal)
        log_posterior = statistics.astype(np.float32) @ grid.features + grid.log_prior
        log_posterior -= log_posterior.max(-1, keepdims=True)
        posterior = np.exp(np.maximum(log_posterior, -30))
        means = (posterior @ self._averaged.view(np.float32)).view(np.complex64)
        means /= posterior.sum(-1, keepdims=True)
        self._over_round[rows], self._over_delay[rows] = means[:, 0], means[:, 1]
        self._unaliased[rows] = means[:, 2].real


def _mean_power(grid: _Grid, rounds: float) -> Complexes:
    """λ to the power `rounds` for each pole, as a mean over its cell of rotations."""
    return np.exp(grid.exponent * rounds) * np.sinc(grid.spacing_rad * rounds / (2 * np.pi))


def _power(pole: Complexes, rounds: Floats) -> Complexes:
    """`pole` to the power `rounds`. Rounding cannot make it grow."""
    return np.minimum(np.abs(pole), 1) ** rounds * phasor(np.angle(pole) * rounds)
