"""Weighs two estimators by how well their past estimates fit the reports that came later.

It serves where no model says which is right. A report is a noisy view of the channel in the slot
that it was sent, and the estimates for that slot were made before it arrived.
"""

from collections import deque

import numpy as np

from .arrays import Bools, Complexes, Floats, inner, phasor, squared, unit
from .config import Config
from .knowledge import Estimate, Knowledge
from .physics.uncertainty import tangent_dimension
from .report_law import report_law

_LEAD_FORGETTING = 0.02  # the share of a user's record that each new report replaces
_ERROR_FORGETTING = 0.15
_ERROR_SIGMAS = 2.0  # an error is believed to pass its claim if the reports say so by this much


class Hindsight:
    """Moves from an incumbent's estimate to a challenger's, as far as that has proved better.

    It also raises each one's tr C by as much as its error has proved larger.
    """

    def __init__(self, config: Config, users: int) -> None:
        self._config = config
        self._past: deque[tuple[Estimate, Estimate]] = deque(maxlen=max(config.delay_slots, 1))
        # Running means of the challenger's lead in a report, and of that lead's size.
        self._lead, self._stakes = np.zeros(users), np.zeros(users)
        # [estimator, user]: running sums of the error above the claim, over its variance, and of
        # one over that variance.
        self._excess, self._precision = np.zeros((2, users)), np.zeros((2, users))

    def __call__(
        self, known: Knowledge, fresh: Bools, incumbent: Estimate, challenger: Estimate
    ) -> Estimate:
        """This slot's estimate. Both that it is given are kept until they have been judged."""
        if self._past and fresh.any():
            held, rival = self._past[0]
            # With no delay both have seen the report. Only the incumbent gets that advantage.
            self._judge(known, fresh, held if self._config.delay_slots else incumbent, rival)
        self._past.append((incumbent, challenger))

        share = np.maximum(self._lead, 0) / (self._stakes + 1e-30)
        proved = self._excess > _ERROR_SIGMAS * np.sqrt(self._precision)
        errors = proved * self._excess / (self._precision + 1e-30)
        errors += incumbent.error, challenger.error
        error = (1 - share) * errors[0] + share * errors[1]
        direction, apart = _between(incumbent.direction, challenger.direction, share)
        error = np.maximum(error - share * (1 - share) * apart, np.minimum(*errors))
        return Estimate(direction, error.clip(0, 1).astype(np.float32), known.gain)

    def _judge(self, known: Knowledge, fresh: Bools, *estimates: Estimate) -> None:
        fits = np.stack([squared(inner(it.direction, known.report)) for it in estimates])
        if len(self._past) == self._past.maxlen:  # until then, they have predicted less far
            lead = fits[1] - fits[0]
            self._lead += _LEAD_FORGETTING * fresh * (lead - self._lead)
            self._stakes += _LEAD_FORGETTING * fresh * (np.abs(lead) - self._stakes)

        # The mean fit falls in a line, from the true direction's to that of one across it.
        law, claimed = report_law(self._config, known), np.stack([it.error for it in estimates])
        best, worst = 1 - law.noise, law.noise / tangent_dimension(self._config.num_antennas)
        variance = 2 * best * ((best - law.kept) * law.noise + worst * claimed) + worst**2 * claimed
        slope = best - worst
        weight, keep = fresh * slope / (variance + 1e-12), 1 - _ERROR_FORGETTING * fresh
        self._excess = keep * self._excess + weight * (best - slope * claimed - fits)
        self._precision = keep * self._precision + weight * slope


def _between(first: Complexes, second: Complexes, share: Floats) -> tuple[Complexes, Floats]:
    """The unit direction that is `share` of the way to `second`, and 1 − the two's alignment."""
    overlap = inner(second, first)
    turn = phasor(np.angle(overlap))
    weights = np.stack([1 - share, share * turn]).astype(np.complex64)[..., None]
    return unit(weights[0] * first + weights[1] * second), 1 - squared(overlap)
