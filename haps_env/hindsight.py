"""Weighs two estimators by how well their past estimates fit the reports that came later.

It serves where no model says which is right. A report is a noisy view of the channel in the slot
that it was sent, and the estimates for that slot were made before it arrived.
"""

from collections import deque

import numpy as np

from .arrays import Bools, Floats, inner, phasor, squared, unit
from .config import Config
from .knowledge import Estimate, Knowledge
from .memory import require_memory
from .physics.uncertainty import tangent_dimension
from .report_law import report_law

_LEAD_FORGETTING = 0.02  # the share of a user's record that each new report replaces
_HEAD_START = 0.15  # the incumbent's, as a share of a full record
_ERROR_FORGETTING = 0.15
_ERROR_SIGMAS = 2.0  # an error is believed to pass its claim if the reports say so by this much
_TINY = 1e-12


class Hindsight:
    """Moves from an incumbent's estimate to a challenger's, as far as that has proved better.

    It also raises each one's tr C by as much as its error has proved larger.
    """

    def __init__(self, config: Config, users: int) -> None:
        require_memory(
            16 * config.delay_slots * users * config.num_antennas,
            "the tracker's past estimates on a trace",
            "the number of environments or feedback_delay_ms",
        )
        self._config = config
        self._past: deque[tuple[Estimate, Estimate]] = deque(maxlen=max(config.delay_slots, 1))
        # Running means of the challenger's lead in a report's fit, and of the most it could be.
        self._lead, self._stakes = np.zeros(users), np.zeros(users)
        # [estimator, user]: running sums of the error above the claim, over its variance, and of
        # one over that variance.
        self._excess, self._precision = np.zeros((2, users)), np.zeros((2, users))

    def __call__(
        self, known: Knowledge, fresh: Bools, incumbent: Estimate, challenger: Estimate
    ) -> Estimate:
        """This slot's estimate. The two that it is given are kept until they have been judged."""
        if self._past and fresh.any():
            held, rival = self._past[0]
            # With no delay both have seen the report. Only the incumbent gets that advantage.
            self._judge(known, fresh, held if self._config.delay_slots else incumbent, rival)
        self._past.append((incumbent, challenger))

        overlap = inner(challenger.direction, incumbent.direction)
        apart = _apart(squared(overlap))
        # Least squares would give ½ + lead / 2 stakes. Fading paths fool that, so a tie gets ⅓.
        head_start = 3 * _HEAD_START * report_law(self._config, known).kept * apart
        share = ((2 * self._lead + self._stakes) / (3 * self._stakes + head_start + _TINY)).clip(
            0, 1
        )
        weights = np.stack([1 - share, share * phasor(np.angle(overlap))]).astype(np.complex64)
        mixed = weights[0, :, None] * incumbent.direction
        mixed += weights[1, :, None] * challenger.direction

        proved = self._excess > _ERROR_SIGMAS * np.sqrt(self._precision)
        errors = proved * self._excess / (self._precision + _TINY)
        errors += incumbent.error, challenger.error
        error = (1 - share) * errors[0] + share * errors[1] - share * (1 - share) * apart
        return Estimate(unit(mixed), error.clip(errors.min(0), 1).astype(np.float32), known.gain)

    def _judge(self, known: Knowledge, fresh: Bools, held: Estimate, rival: Estimate) -> None:
        # A report's mean fit falls in a line, from the true direction's to that of one across it.
        law = report_law(self._config, known)
        best, worst = 1 - law.noise, law.noise / tangent_dimension(self._config.num_antennas)
        slope = best - worst
        fits = np.stack([squared(inner(it.direction, known.report)) for it in (held, rival)])

        if len(self._past) == self._past.maxlen:  # until then, they have predicted less far
            stakes = law.kept * _apart(squared(inner(held.direction, rival.direction)))
            self._lead += _LEAD_FORGETTING * fresh * (fits[1] - fits[0] - self._lead)
            self._stakes += _LEAD_FORGETTING * fresh * (stakes - self._stakes)

        claimed = np.stack([held.error, rival.error])
        variance = 2 * best * ((best - law.kept) * law.noise + worst * claimed) + worst**2 * claimed
        weight, keep = fresh * slope / (variance + _TINY), 1 - _ERROR_FORGETTING * fresh
        self._excess = keep * self._excess + weight * (best - slope * claimed - fits)
        self._precision = keep * self._precision + weight * slope


def _apart(alignment: Floats) -> Floats:
    """1 − `alignment`, kept above float32's rounding."""
    return np.maximum(1 - alignment, 1e-4)
