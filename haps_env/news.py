"""Works out, slot by slot, which reports are new, and when and where they were sent."""

from typing import NamedTuple

from .arrays import Bools, Floats, Ints
from .knowledge import Knowledge


class News(NamedTuple):
    """Of the reports in hand in `slot`: [user] each."""

    slot: int
    fresh: Bools  # it arrived in this slot
    sent: Ints  # the slot that it tells of
    cosines: Floats  # [user, 2]: the platform's own, taken back to that slot


class NewsReader:
    """Is shown each slot of a batch of episodes, with all their users along one axis."""

    def __init__(self, first: Knowledge) -> None:
        self._slot, self._sent, self._cosines = 0, -first.age_slots - 1, first.cosines.copy()

    def __call__(self, known: Knowledge) -> News:
        sent = self._slot - known.age_slots
        # At slot 0 the platform has seen no movement yet.
        then = known.cosines - (known.cosines - self._cosines) * known.age_slots[:, None]
        news = News(self._slot, sent != self._sent, sent, then)
        self._slot, self._sent, self._cosines = self._slot + 1, sent, known.cosines.copy()
        return news


def users_of(known: Knowledge, rows: Ints) -> Knowledge:
    return Knowledge._make(part[rows] for part in known)
