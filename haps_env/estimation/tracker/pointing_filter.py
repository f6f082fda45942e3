"""Follows each user's line of sight, as an offset from the platform's own direction cosines.

The platform's cosines move with the user, so the offset is its pointing error, which stays put,
plus any sway of the array.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from ...compute.arrays import Bools, Complexes, Floats, Ints, phasor, squared
from ...config import Config
from ...physics import geometry

_LOST_NATS = 6.0  # the evidence against a direction at which it is given up
_LOCKED_LOSS = 0.1  # the most power that the offset's own error may cost a direction that is used
_TREND_RATE = 0.2  # the newest report's weight in the mean of the normalised innovations
_TREND_SIGMAS = 3.0  # beyond this, the innovations are biased: the offset is moving


class Signal(NamedTuple):
    """What a report is expected to hold: [user] each."""

    amplitude: Floats  # of its part along the line of sight
    noise: Floats  # the variance of all else, along any one unit vector

    @property
    def coherence(self) -> Floats:
        """About |E exp(jφ)|², for the error φ of a report's phase along the line of sight."""
        return self.amplitude**2 / (self.amplitude**2 + self.noise)


class PointingFilter:
    """A Kalman filter for each user and axis, on the likelihood of a report of unknown phase.

    Attributes:
        lost: [user], whether the track has yet to be acquired, or the reports contradict it.
    """

    def __init__(self, config: Config, users: int) -> None:
        self._shape = shape = config.array_shape
        counts = np.array(shape)
        self._centre = (counts - 1) / 2
        self._curvature = geometry.slope_energies(shape)
        # A trace's cosines are fitted once, and its users may leave them by any amount.
        unknown = bool(config.has_external_channel) / counts**2
        self._prior = np.radians(config.steering_error_deg) ** 2 + unknown
        slopes = geometry.steering_derivatives(np.ones(config.num_antennas, "F"), shape)
        self._probes = np.column_stack([np.ones_like(slopes[0]), *slopes.conj()])
        self.lost = np.ones(users, bool)
        self._offset, self._variance = np.zeros((users, 2)), np.zeros((users, 2))
        self._linearised_at = np.zeros((users, 2))  # the offset, for the next report's likelihood
        self._trend = np.zeros((users, 2))
        self._cusum_nats = np.zeros(users)  # a CUSUM of the evidence against the direction

    @property
    def loss(self) -> Floats:
        """The share [user] of the line of sight's power that the offset's error should cost."""
        return geometry.spread_loss(self._variance, self._shape)

    @property
    def locked(self) -> Bools:
        """[user]: whether the track is held, and precise enough to use."""
        return ~self.lost & (self.loss < _LOCKED_LOSS)

    def steering(self, cosines: Floats) -> Complexes:
        """The unit line of sight [user, M], for the platform's `cosines` [user, 2]."""
        return self._steering(cosines, self._offset)

    def restart(self, rows: Ints, cosines: Floats, direction: Complexes) -> None:
        """Forgets the users `rows`, and looks for each near its `direction` [row, M]."""
        framed = direction * geometry.steering_vector(cosines, self._shape).conj()
        self._linearised_at[rows] = geometry.mean_tilt(framed, self._shape)
        self._offset[rows] = self._trend[rows] = self._cusum_nats[rows] = 0
        self._variance[rows] = self._prior

    def allow_for_drift(self, variance: Floats) -> None:
        """The time update, for offsets that have moved with this `variance` [user] on each axis.

        A sway keeps its course from one report to the next, so the deviations add, and not the
        variances. A track that may have left its beam is looked for anew.
        """
        deviation = np.sqrt(self._variance) + np.sqrt(variance)[:, None]
        self._variance = np.minimum(deviation**2, self._prior)
        self.lost |= geometry.spread_loss(variance[:, None], self._shape) > _LOCKED_LOSS

    def update(
        self,
        fresh: Bools,
        report: Complexes,
        cosines: Floats,
        cosine_variance: Floats,
        signal: Signal,
    ) -> tuple[Complexes, Complexes]:
        """The measurement update, for the users whose report is `fresh` [user].

        Args:
            fresh: which reports have just arrived.
            report: [user, M].
            cosines: [user, 2], the platform's own when each report was sent.
            cosine_variance: [user], the uncertainty of those cosines.
            signal: what each report is expected to hold.

        Returns:
            The steering vectors [user, M] at which the likelihood was linearised, and each
            report's complex part [user] along its own.
        """
        steering = self._steering(cosines, self._linearised_at)
        framed = steering.conj()
        framed *= report
        parts = (framed @ self._probes).astype(complex)
        along, slopes = parts[:, 0], parts[:, 1:]

        # With its phase unknown, a report's likelihood over that of noise is I₀(x) exp(−SNR).
        x = 2 * signal.amplitude * np.abs(along) / signal.noise
        scaled_i0 = i0e(x)
        evidence_nats = np.log(scaled_i0) + x - signal.amplitude**2 / signal.noise
        self._cusum_nats = np.maximum(self._cusum_nats - fresh * evidence_nats, 0)
        self.lost = self._cusum_nats > _LOST_NATS

        weight = (fresh * x * i1e(x) / scaled_i0)[:, None]
        score = weight * (slopes * along.conj()[:, None]).real / (squared(along)[:, None] + 1e-30)
        information = weight * signal.coherence[:, None] * self._curvature
        score += information * (self._linearised_at - self._offset)
        discount = 1 / (1 + information * cosine_variance[:, None])
        self._correct(fresh, score * discount, information * discount)
        return steering, along

    def _correct(self, fresh: Bools, score: Floats, information: Floats) -> None:
        """The Kalman step. An offset that turns out to move gets its variance back."""
        deviation = np.sqrt(information * (1 + information * self._variance) + 1e-30)
        self._trend += _TREND_RATE * fresh[:, None] * (score / deviation - self._trend)
        excess = self._trend**2 - _TREND_SIGMAS**2 * _TREND_RATE / (2 - _TREND_RATE)
        regained = fresh[:, None] * np.maximum(excess, 0) / (information + 1e-30)
        variance = np.minimum(self._variance + regained, self._prior)
        self._variance = variance / (1 + information * variance)
        self._offset += self._variance * score
        self._linearised_at = self._offset.copy()

    def _steering(self, cosines: Floats, offset: Floats) -> Complexes:
        """The offset keeps the phase at the array's centre, so a correction turns nothing."""
        along_x, along_y = geometry.axis_responses(cosines + offset, self._shape)
        turn = phasor((-np.pi * offset @ self._centre).astype(np.float32))
        return geometry.kronecker(along_x * (turn * len(self._probes) ** -0.5)[:, None], along_y)
