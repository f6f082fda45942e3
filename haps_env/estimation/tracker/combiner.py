"""Combines two estimators, by how well their past estimates fit the reports that came later.

It serves where no model says which is right. A report is a noisy measurement of the channel in the
slot that it was sent, and the estimates for that slot were made before it arrived. So it is a fair
test of both.
"""

from collections import deque

import numpy as np

from ...compute.arrays import Bools, Floats, inner, phasor, squared, unit
from ...compute.memory import require_memory
from ...config import Config
from ...physics.channel import scatter_share
from ...physics.knowledge import Estimate, Knowledge
from ...physics.uncertainty import tangent_dimension
from .report_model import report_model

_FIT_FORGETTING = 0.02  # the share of a user's running means that each new report replaces
# Until reports have tested it, the candidate's share is ½ on a pure line of sight. It falls to 0 at
# this much scatter and excess error, since the filters assume a line of sight that does not fade.
_UNTRUSTED_SCATTER = 0.2
_PRIOR_WEIGHT = 0.15  # of that prior share, beside running means that have settled
_ERROR_FORGETTING = (0.15, 0.02)  # a short memory finds a sudden error, and a long one a small one
_ERROR_SIGMAS = 2.0  # tr C is raised if the measured error exceeds it by this many deviations
_TINY = 1e-12


class EstimateCombiner:
    """Mixes a baseline's estimate with a candidate's, in favour of the one that predicts better.

    It also raises each one's tr C by as much as its measured error is larger.
    """

    def __init__(self, config: Config, users: int) -> None:
        require_memory(
            16 * config.delay_slots * users * config.num_antennas,
            "the tracker's past estimates on a trace or a channel function",
            "the number of environments or feedback_delay_ms",
        )
        self._config = config
        self._past: deque[tuple[Estimate, Estimate]] = deque(maxlen=max(config.delay_slots, 1))
        # Running means of how much better the candidate fits a report, and of the most it could.
        self._advantage, self._max_advantage = np.zeros(users), np.zeros(users)
        # [memory, estimator, user]: running sums of the error above tr C, over its variance, and
        # of one over that variance.
        self._excess, self._precision = np.zeros((2, len(_ERROR_FORGETTING), 2, users))

    def __call__(
        self, known: Knowledge, fresh: Bools, baseline: Estimate, candidate: Estimate
    ) -> Estimate:
        """This slot's estimate [user, ...]. `fresh` [user] marks the reports that just arrived.

        The two estimates are kept until the reports of this slot have tested them.
        """
        if self._past and fresh.any():
            old_baseline, old_candidate = self._past[0]
            # With no delay both have used the report. Only the baseline is scored with that help.
            tested = old_baseline if self._config.delay_slots else baseline
            self._score(known, fresh, tested, old_candidate)
        self._past.append((baseline, candidate))

        significant = self._excess > _ERROR_SIGMAS * np.sqrt(self._precision)
        excess = (significant * self._excess / (self._precision + _TINY)).max(0)
        overlap = inner(candidate.direction, baseline.direction)
        distance = _squared_distance(squared(overlap))
        share = self._candidate_share(known, distance, excess[1])
        weights = np.stack([1 - share, share * phasor(np.angle(overlap))]).astype(np.complex64)
        mixed = weights[0, :, None] * baseline.direction
        mixed += weights[1, :, None] * candidate.direction

        errors = excess + np.stack([baseline.error, candidate.error])
        error = (1 - share) * errors[0] + share * errors[1] - share * (1 - share) * distance
        error = error.clip(errors.min(0), 1).astype(np.float32)
        tilt_share = (1 - share) * baseline.tilt_share + share * candidate.tilt_share
        return Estimate(unit(mixed), error, known.gain, tilt_share)

    def _candidate_share(self, known: Knowledge, distance: Floats, excess: Floats) -> Floats:
        """Its weight [user], given the estimates' squared `distance` and its own `excess` error."""
        unsteady = np.minimum((scatter_share(known.rician) + excess) / _UNTRUSTED_SCATTER, 1)
        prior_share = (1 - unsteady) / 2
        prior_weight = _PRIOR_WEIGHT * report_model(self._config, known).kept * distance
        # Least squares gives ½ + advantage / (2 max). Fading paths fool that, so a tie gets ⅓.
        measured = (2 * self._advantage + self._max_advantage) / 3
        total_weight = self._max_advantage + prior_weight + _TINY
        return np.clip((measured + prior_share * prior_weight) / total_weight, 0, 1)

    def _score(
        self, known: Knowledge, fresh: Bools, baseline: Estimate, candidate: Estimate
    ) -> None:
        """Tests two estimates of the slot in which the `fresh` reports were sent."""
        # A report's mean fit falls in a line, from the true direction's to that of one across it.
        model = report_model(self._config, known)
        best, worst = 1 - model.noise, model.noise / tangent_dimension(self._config.num_antennas)
        slope = best - worst
        directions = baseline.direction, candidate.direction
        fits = np.stack([squared(inner(direction, known.report)) for direction in directions])

        if len(self._past) == self._past.maxlen:  # until then, they have predicted less far
            max_advantage = model.kept * _squared_distance(squared(inner(*directions)))
            rate = _FIT_FORGETTING * fresh
            self._advantage += rate * (fits[1] - fits[0] - self._advantage)
            self._max_advantage += rate * (max_advantage - self._max_advantage)

        claimed = np.stack([baseline.error, candidate.error])
        noise_along = np.maximum(best - model.kept, 0)  # a perfect report's rounds to below 0
        variance = 2 * best * (noise_along * model.noise + worst * claimed) + worst**2 * claimed
        weight = fresh * slope / (variance + _TINY)
        keep = 1 - np.reshape(_ERROR_FORGETTING, (-1, 1, 1)) * fresh
        self._excess = keep * self._excess + weight * (best - slope * claimed - fits)
        self._precision = keep * self._precision + weight * slope


def _squared_distance(alignment: Floats) -> Floats:
    """1 − `alignment`, kept above float32's rounding."""
    return np.maximum(1 - alignment, 1e-4)
