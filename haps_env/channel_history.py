"""The true channel, kept from the oldest slot that a report can tell of to a few slots ahead."""

import math
from itertools import product

import numpy as np

from .arrays import Complexes, Floats, Ints, chunks, scaling_rows
from .channels import channel_source
from .channels.source import Conditions
from .config import Config

_PAST_SLOTS_AT_ONCE = 50  # bounds the memory that planning a long delay takes


class ChannelHistory:
    """A ring of channels [environment, user, M]. Slots are `plan`ned, and then `simulate`d."""

    def __init__(self, config: Config, num_envs: int, ahead_slots: int) -> None:
        self.source = channel_source(config)
        # Groups of environments whose next few slots fit the cache.
        self.groups = list(chunks(num_envs, ahead_slots * config.num_users * config.num_antennas))
        self._delay, self._ahead = config.delay_slots, ahead_slots
        length = ahead_slots * math.ceil((self._delay + max(ahead_slots, 2)) / ahead_slots)
        shape = (length, num_envs, config.num_users, config.num_antennas)
        self._ring = np.zeros(shape, np.complex64)  # slot n is at (n − 1) % length
        self._planned_from = 0
        # κ from the slot before the delay of the last block's first slot, to that block's end.
        self._rician: Floats = np.empty(0)

    def start(self, first_block: range, extra_age_slots: Ints) -> Conditions:
        """Simulates the past, so that slot 0 is like any other, and plans `first_block`.

        The report in hand at slot 0 is `extra_age_slots` older than the delay. The channel that
        it tells of takes the place of the slot just before the delay.
        """
        oldest = -self._delay
        past, rician = self._ring[oldest - 2 : -1], []
        for start in range(0, len(past), _PAST_SLOTS_AT_ONCE):
            part = past[start : start + _PAST_SLOTS_AT_ONCE]
            is_last = start + len(part) == len(past)
            self._planned_from = oldest - 1 + start
            count = len(part) + is_last * len(first_block)  # one plan is cheaper than two
            slots = np.arange(self._planned_from, self._planned_from + count)[:, None, None]
            elapsed: Floats | int = 1
            if start == 0:
                after_gap = np.where(slots == oldest, extra_age_slots, 1)
                elapsed = np.where(slots < oldest, np.inf, after_gap)
                slots = np.where(slots < oldest, oldest - extra_age_slots, slots)
            conditions = self.source.plan(slots, elapsed)
            rician.append(conditions.rician)
            with scaling_rows():
                for envs, first in product(self.groups, range(0, len(part), self._ahead)):
                    planned = slice(first, min(first + self._ahead, len(part)))
                    self.source.fading(planned, envs, part[planned, envs])
        self._rician = np.concatenate(rician)
        return Conditions(*[values[len(part) :] for values in conditions])

    def plan(self, block: range) -> Conditions:
        """The conditions in `block`, which follows the block before."""
        self._planned_from = block.start
        conditions = self.source.plan(np.arange(block.start, block.stop)[:, None, None], 1)
        self._rician = np.concatenate([self._rician[-self._delay - 1 :], conditions.rician])
        return conditions

    def simulate(self, slots: range) -> None:
        planned = slice(slots.start - self._planned_from, slots.stop - self._planned_from)
        fading = self._ring[(slots.start - 1) % len(self._ring) :][: len(slots)]
        for envs in self.groups:
            self.source.fading(planned, envs, fading[:, envs])

    def at(self, slot: int) -> Complexes:
        return self._ring[(slot - 1) % len(self._ring)]

    def delayed(self, slots: range, envs: slice) -> Complexes:
        """The channels that reports arriving in `slots` tell of. Slot 0 is asked for alone."""
        first = (slots.start - 1 - self._delay - (slots.start == 0)) % len(self._ring)
        stop = first + slots[-1] - slots.start + 1
        if stop <= len(self._ring):
            return self._ring[first : stop : slots.step, envs]
        return self._ring[np.arange(first, stop, slots.step) % len(self._ring), envs]

    def delayed_rician(self, block: range) -> Floats:
        """The Rician factor of those channels, for each slot of the last planned `block`."""
        rician = self._rician[1 : len(block) + 1].copy()
        if block.start == 0:
            rician[0] = self._rician[0]
        return rician
