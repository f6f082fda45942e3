"""Weighs two estimators by how well their past estimates fit the reports that came later.

It serves where no model says which is right. A report is a noisy view of the channel in the slot
that it was sent, and the estimates for that slot were made before it arrived.
"""

from collections import deque

import numpy as np

from .arrays import Bools, Complexes, inner, phasor, squared, unit
from .knowledge import Estimate

_FORGETTING = 0.02  # the share of a user's record that each new report replaces


class Hindsight:
    """Moves from an incumbent's estimate to a challenger's, as far as that has proved better."""

    def __init__(self, users: int, delay_slots: int) -> None:
        self._past: deque[tuple[Complexes, Complexes]] = deque(maxlen=delay_slots)
        # Running means of the challenger's lead in a report, and of that lead's size.
        self._lead, self._stakes = np.zeros(users), np.zeros(users)

    def judge(self, fresh: Bools, report: Complexes) -> None:
        """Holds the `fresh` reports [user, M] against the estimates of a feedback delay ago."""
        if len(self._past) == self._past.maxlen:
            incumbent, challenger = (squared(inner(it, report)) for it in self._past[0])
            lead = challenger - incumbent
            self._lead += _FORGETTING * fresh * (lead - self._lead)
            self._stakes += _FORGETTING * fresh * (np.abs(lead) - self._stakes)

    def blend(self, incumbent: Estimate, challenger: Estimate) -> Estimate:
        """This slot's estimate. Both directions are kept until they have been judged."""
        held, rival = incumbent.direction, challenger.direction
        self._past.append((held, rival))
        share = np.maximum(self._lead, 0) / (self._stakes + 1e-30)
        turn = phasor(np.angle(inner(rival, held)))
        weights = np.stack([1 - share, share * turn]).astype(np.complex64)[..., None]
        error = (1 - share) * incumbent.error + share * challenger.error
        direction = unit(weights[0] * held + weights[1] * rival)
        return Estimate(direction, error.astype(np.float32), incumbent.gain)
