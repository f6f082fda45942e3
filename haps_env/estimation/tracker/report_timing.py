"""Works out, slot by slot, which reports are new, and when and where they were sent."""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Bools, Floats, Ints
from ...physics.knowledge import Knowledge


class ReportTiming(NamedTuple):
    """Of the reports in hand in `slot`: [user] each."""

    slot: int
    fresh: Bools  # it arrived in this slot
    sent: Ints  # the slot in which its channel was measured
    cosines: Floats  # [user, 2]: the platform's own, taken back to that slot
    gap_slots: Ints = np.zeros((), int)  # since the report before, or 0 if it is not fresh


class ReportTimer:
    """Counts the slots of a batch of episodes. Call it once a slot, starting with `first`."""

    def __init__(self, first: Knowledge) -> None:
        self._slot, self._sent, self._cosines = 0, -first.age_slots - 1, first.cosines.copy()

    def __call__(self, known: Knowledge) -> ReportTiming:
        """The timing for the next slot's `known` [user, ...]."""
        sent = self._slot - known.age_slots
        # At slot 0 the platform has seen no movement yet.
        when_sent = known.cosines - (known.cosines - self._cosines) * known.age_slots[:, None]
        timing = ReportTiming(self._slot, sent != self._sent, sent, when_sent, sent - self._sent)
        self._slot, self._sent, self._cosines = self._slot + 1, sent, known.cosines.copy()
        return timing


def users_of(known: Knowledge, rows: Ints) -> Knowledge:
    """The users `rows` of `known` [user, ...]."""
    return Knowledge._make(part[rows] for part in known)
