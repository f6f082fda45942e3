"""The tracker's memory with the codebook: a mean of the VAE's directions that moves with the user.

A codeword carries no scatter. But a user near a cell's edge reports the codewords on both sides,
and a moving one crosses cells, so the mean lies nearer the line of sight than any one of them.
"""

import numpy as np

from ...compute.arrays import Complexes, Ints, energy, inner, phasor, unit
from ...config import Config
from ...physics.knowledge import Estimate, Knowledge
from ...physics.uncertainty import sway_loss, tilt_of
from ..vae import frame
from ..vae.estimator import Vae
from .report_timing import ReportTiming, users_of
from .scatter_model import scatter_model

_MAX_REPORTS = 50  # beyond so many, the oldest fade from the mean
# On a cell's edge the two codewords' spread is three times the loss within a cell, which is saved.
_SAVED_OF_SPREAD = 1 / 3
_SWAY_SHARE = 0.05  # of one report's error: the most that a sway may cost over the mean's memory


class CodewordMean:
    """A running mean [user, M], in the frame of the platform's steering vector."""

    def __init__(self, config: Config, vae: Vae, users: int) -> None:
        self._config, self._vae = config, vae
        self._mean = np.zeros((users, config.num_antennas), np.complex64)
        self._error, self._reports = np.zeros(users), np.zeros(users)

    def step(self, known: Knowledge, timing: ReportTiming) -> Estimate:
        """Takes in one slot of `known` [user, ...], and returns its estimate [user, ...]."""
        rows = np.flatnonzero(timing.fresh)
        if len(rows):
            when_sent = users_of(known._replace(cosines=timing.cosines), rows)
            self._update(rows, when_sent, (timing.fresh * timing.gap_slots)[rows])
        return self._predict(known)

    def _update(self, rows: Ints, when_sent: Knowledge, gap_slots: Ints) -> None:
        found = self._vae.estimate(self._config, when_sent)
        framed: Complexes = found.direction * frame.carrier(self._config, when_sent).conj()
        self._reports[rows] = np.minimum(self._reports[rows] + 1, _MAX_REPORTS)
        mean, rate = self._mean[rows], 1 / self._reports[rows]
        if self._config.environment:  # as far as its paths move the codeword, the newest is right
            paths = scatter_model(self._config, when_sent).power / (found.error + 1e-12)
            rate = np.maximum(rate, np.minimum(paths, 1) ** 2)
        # Over n reports a sway costs n² times its loss over one, so the memory is cut short.
        turned = sway_loss(self._config, when_sent, gap_slots) / (found.error + 1e-12)
        rate = np.maximum(rate, np.minimum(np.sqrt(turned / _SWAY_SHARE), 1))
        framed *= (rate * phasor(np.angle(inner(framed, mean)))).astype(np.complex64)[:, None]
        self._mean[rows] = mean * (1 - rate).astype(np.complex64)[:, None] + framed
        when_fresh = np.maximum(found.error - sway_loss(self._config, when_sent), 0)
        self._error[rows] += rate * (when_fresh - self._error[rows])

    def _predict(self, known: Knowledge) -> Estimate:
        error = self._error - _SAVED_OF_SPREAD * (1 - energy(self._mean))
        error = np.maximum(error, np.minimum(scatter_model(self._config, known).power, self._error))
        error = error + (1 - error) * sway_loss(self._config, known)
        direction = unit(self._mean) * frame.carrier(self._config, known)
        tilt = tilt_of(self._config, known, error)
        return Estimate.tilted(direction, error.astype(np.float32), known.gain, tilt)
