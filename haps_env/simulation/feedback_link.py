"""The link from the users to the platform: when reports are sent, their delay, and their loss.

A report is due in every slot n that is a multiple of the report period. It tells of the channel
of slot n − τ, where τ is the delay, and is lost with probability `packet_loss`. Until the next
one arrives the platform holds the last, which ages.
"""

import numpy as np

from ..compute.arrays import Bools, Complexes, Floats, Ints
from ..compute.normals import complex_normal
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from ..randomness import Generators, draw
from .channel_history import ChannelHistory
from .quantisers import quantiser_for


class FeedbackLink:
    """One episode's link, for arrays [environment, user, ...]."""

    def __init__(
        self,
        config: Config,
        generators: Generators,
        max_lost_slots: Ints | int,
        threads: Threads = ONE_THREAD,
    ) -> None:
        """`max_lost_slots`: how far the channel's past reaches beyond the delay."""
        self._config, self._generators, self._threads = config, generators, threads
        self._quantiser = quantiser_for(config, threads)
        # The link was running before slot 0, so the losses in a row up to it are geometric.
        uniform = draw(generators, lambda rng: rng.random(config.num_users))
        with np.errstate(divide="ignore"):
            losses = np.abs(np.log(uniform) / np.log(config.packet_loss))
        period = config.report_period_slots
        self.extra_age_slots = period * np.minimum(losses, max_lost_slots // period).astype(int)
        self._newest_sent = -config.delay_slots - self.extra_age_slots  # the slot it tells of
        self._due = range(0)  # the slots of the planned block in which reports are due
        self._lost: Bools = np.empty(0, bool)  # [due slot, environment, user]
        self._held: Complexes = np.empty(0, np.complex64)

    def plan(self, block: range, delayed_rician: Floats) -> Ints:
        """Draws the block's losses. Returns the age of the report in hand in each of its slots."""
        config, self._due = self._config, self._due_in(block)
        rows = slice(self._due.start - block.start, None, self._due.step)
        shape = len(self._due), config.num_users
        uniform = draw(self._generators, lambda rng: rng.random(shape)).swapaxes(0, 1)
        self._lost = uniform < config.packet_loss
        self._quantiser.plan(self._generators, delayed_rician[rows])

        arrives = np.zeros(delayed_rician.shape, bool)
        arrives[rows] = ~self._lost
        if block.start == 0:  # `extra_age_slots` has settled which report slot 0 has
            arrives[0] = self._lost[0] = False
        slots = np.arange(block.start, block.stop)[:, None, None]
        sent = np.where(arrives, slots - config.delay_slots, self._newest_sent)
        sent = np.maximum.accumulate(sent)
        self._newest_sent = sent[-1]
        return slots - sent

    def reports(self, slots: range, history: ChannelHistory) -> list[Complexes]:
        """The reports in hand in each of `slots`, which come in order."""
        due = self._due_in(slots)
        arrivals = dict(zip(due, self._send(due, history), strict=True)) if due else {}
        in_hand = []
        for slot in slots:
            if slot in arrivals:
                lost = self._lost[self._due.index(slot)].nonzero()
                if len(lost[0]):
                    arrivals[slot][lost] = self._held[lost]
                self._held = arrivals[slot]
            in_hand.append(self._held)
        return in_hand

    def _due_in(self, slots: range) -> range:
        period = self._config.report_period_slots
        return range(slots.start + -slots.start % period, slots.stop, period)

    def _send(self, due: range, history: ChannelHistory) -> Complexes:
        first = self._due.index(due.start)
        planned, shape = slice(first, first + len(due)), history.at(0).shape
        sent = np.empty((len(due), *shape), np.complex64)

        def quantise_group(envs: slice) -> None:
            noise = complex_normal(self._generators[envs], len(due), shape[1:])
            channel = history.delayed(due, envs)
            self._quantiser.quantise(planned, envs, channel, noise, sent[:, envs])

        self._threads.map(quantise_group, history.groups(len(due)))
        return sent
