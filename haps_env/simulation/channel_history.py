"""The true channel, kept from the oldest slot that a report can tell of to a few slots ahead."""

import math
from collections.abc import Iterator

import numpy as np

from ..channels import channel_source
from ..channels.source import Conditions
from ..compute.arrays import Complexes, Floats, Ints, even_chunks
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config

_PAST_SLOTS_AT_ONCE = 50  # bounds the memory that planning a long delay takes
_GROUP_ENTRIES = 210_000  # with fewer, threads mostly wait for Python's lock


class ChannelHistory:
    """A ring of channels [environment, user, M]. Slots are `plan`ned, and then `simulate`d.

    Slot 1 takes the ring's first place, and the ring holds a whole number of runs of
    `ahead_slots`, so the slots that are simulated together always lie side by side. With a delay
    of 4 and runs of 5, an episode starts so, and slots 6 to 10 then overwrite the second half:

        place   0  1  2  3  4   5   6   7   8  9
        slot    1  2  3  4  5  −4  −3  −2  −1  0

    The report in hand at slot 0 may be older than the delay, after losses. Its channel is kept as
    slot −delay − 1, whatever its age. Above, slot 5 overwrites that once it has been read.
    """

    def __init__(
        self, config: Config, num_envs: int, ahead_slots: int, threads: Threads = ONE_THREAD
    ) -> None:
        self.source = channel_source(config)
        self.source.threads = threads
        self._threads = threads if self.source.is_thread_safe else ONE_THREAD
        self._delay, self._ahead = config.delay_slots, ahead_slots
        self._first_report_slot = -self._delay - 1
        length = ahead_slots * math.ceil((self._delay + max(ahead_slots, 2)) / ahead_slots)
        shape = (length, num_envs, config.num_users, config.num_antennas)
        self._ring = np.zeros(shape, np.complex64)
        self._planned = range(0)  # the slots of the source's last plan
        # κ of the last planned block, and of the delay + 1 slots before it.
        self._rician: Floats = np.empty(0)

    def start(self, first_block: range, extra_age_slots: Ints) -> Conditions:
        """Simulates the past, so that slot 0 is like any other, and plans `first_block`.

        The report in hand at slot 0 is `extra_age_slots` [environment, user] older than the delay.
        """
        rician = []
        for first in range(self._first_report_slot, 0, _PAST_SLOTS_AT_ONCE):
            past = range(first, min(first + _PAST_SLOTS_AT_ONCE, 0))
            # The first block shares the last plan of the past, since one plan is cheaper than two.
            self._planned = range(first, first_block.stop) if past.stop == 0 else past
            conditions = self.source.plan(*self._true_times(extra_age_slots))
            rician.append(conditions.rician)
            self.simulate(past)
        self._rician = np.concatenate(rician)
        return Conditions(*[values[len(past) :] for values in conditions])

    def plan(self, block: range) -> Conditions:
        """The conditions [slot, environment, user] in `block`, which follows the block before."""
        self._planned = block
        conditions = self.source.plan(_column(block), 1)
        self._rician = np.concatenate([self._rician[-self._delay - 1 :], conditions.rician])
        return conditions

    def believed(self, block: range, true: Conditions) -> Conditions:
        """As `ChannelSource.believed`."""
        return self.source.believed(_column(block), true)

    def simulate(self, slots: range) -> None:
        """Makes the channels of `slots`, which are planned and lie side by side in the ring."""
        runs = [slots[first : first + self._ahead] for first in range(0, len(slots), self._ahead)]

        def simulate_group(envs: slice) -> None:
            for run in runs:
                row, place = run.start - self._planned.start, self._place(run.start)
                out = self._ring[place : place + len(run), envs]
                self.source.fading(slice(row, row + len(run)), envs, out)

        self._threads.map(simulate_group, self.groups(min(len(slots), self._ahead)))

    def groups(self, num_slots: int) -> Iterator[slice]:
        """Groups of environments whose channels of `num_slots` slots fit the cache."""
        _, num_envs, users, antennas = self._ring.shape
        return even_chunks(num_envs, num_slots * users * antennas, _GROUP_ENTRIES)

    def at(self, slot: int) -> Complexes:
        """The channel [environment, user, M] of a slot that the ring still holds."""
        return self._ring[self._place(slot)]

    def delayed(self, slots: range, envs: slice) -> Complexes:
        """The channels [slot, environment, user, M] that reports arriving in `slots` tell of.

        Slot 0 is asked for alone.
        """
        oldest = self._first_report_slot if slots.start == 0 else slots.start - self._delay
        first = self._place(oldest)
        stop = first + slots[-1] - slots.start + 1
        if stop <= len(self._ring):  # no copy is needed
            return self._ring[first : stop : slots.step, envs]
        return self._ring[np.arange(first, stop, slots.step) % len(self._ring), envs]

    def delayed_rician(self, block: range) -> Floats:
        """The Rician factor of those channels, for each slot of the last planned `block`."""
        rician = self._rician[1 : len(block) + 1].copy()
        if block.start == 0:
            rician[0] = self._rician[0]  # that of `_first_report_slot`
        return rician

    def _place(self, slot: int) -> int:
        return (slot - 1) % len(self._ring)

    def _true_times(self, extra_age_slots: Ints) -> tuple[Ints, Floats | int]:
        """When each planned slot really was, and how many slots after the one before it."""
        slots = _column(self._planned)
        if self._planned.start != self._first_report_slot:
            return slots, 1
        is_first_report, is_next = slots == self._first_report_slot, slots == -self._delay
        elapsed = np.where(is_first_report, np.inf, np.where(is_next, extra_age_slots, 1))
        return np.where(is_first_report, -self._delay - extra_age_slots, slots), elapsed


def _column(slots: range) -> Ints:
    """The slots' numbers, as [slot, 1, 1]."""
    return np.arange(slots.start, slots.stop)[:, None, None]
