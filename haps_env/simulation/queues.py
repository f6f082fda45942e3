"""Each user's queue of frames with deadlines."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..physics.reward import Delivery
from ..support.arrays import ArrayT, Floats, Ints, namespace

_MANY_QUEUES = 200  # from here on `cumsum`, which takes each queue alone, is slower than a loop


class QueueState(NamedTuple):
    """What the platform knows of the queues that the next slot meets: [environment, user]."""

    backlog_mbit: Floats
    slots_left: Ints  # for the first frame, the next slot included; 0 with an empty queue
    needed_mbit: Floats  # the least that, sent in every slot, meets every deadline


def sendable(capacity_mbit: ArrayT, backlog_mbit: ArrayT) -> ArrayT:
    """A user is sent min(rate × slot, backlog)."""
    return namespace(capacity_mbit).minimum(capacity_mbit, backlog_mbit)


class Queues:
    """Arrays are [frame, environment, user]. The earliest deadline comes first, and is served so.

    A new frame enters at the end and pushes the others forward. The one that drops out is always
    past its deadline, since no more than `config.queued_frames` arrive within one.
    """

    def __init__(self, config: Config, num_envs: int) -> None:
        shape = (config.queued_frames, num_envs, config.num_users)
        self._deadline_slots = config.deadline_slots
        self._size_mbit, self._unsent_mbit = np.zeros(shape), np.zeros(shape)
        self._slots_left = np.zeros(shape, int)

    def admit(self, sizes_mbit: Floats) -> None:
        """Adds the frames [frame, environment, user] in order. Zero stands for no frame."""
        for size_mbit in sizes_mbit:
            arrives = size_mbit > 0
            for frames, new in (
                (self._size_mbit, size_mbit),
                (self._unsent_mbit, size_mbit),
                (self._slots_left, self._deadline_slots),
            ):
                frames[:-1] = np.where(arrives, frames[1:], frames[:-1])
                frames[-1] = np.where(arrives, new, frames[-1])

    def state(self) -> QueueState:
        due_mbit, waiting = self._due_mbit(), self._unsent_mbit > 0
        slots_left = np.where(waiting, self._slots_left, self._deadline_slots)
        needed_mbit = (due_mbit / slots_left).max(0)
        return QueueState(due_mbit[-1], slots_left.min(0) * waiting.any(0), needed_mbit)

    def serve(self, capacity_mbit: Floats) -> Delivery:
        """Plays one slot, in which each link could carry `capacity_mbit`."""
        before_mbit, due_mbit = self._unsent_mbit, self._due_mbit()
        unsent_mbit = np.minimum(np.maximum(due_mbit - capacity_mbit, 0), before_mbit)
        finished = (before_mbit > 0) & (unsent_mbit == 0)
        self._slots_left -= 1
        late = (unsent_mbit > 0) & (self._slots_left == 0)
        self._unsent_mbit = unsent_mbit * ~late
        return Delivery(
            sendable(capacity_mbit, due_mbit[-1]),
            (self._size_mbit * finished).sum(0),
            (self._size_mbit * late).sum(0),
            ((self._size_mbit - unsent_mbit) * late).sum(0),
            finished.sum(0),
            late.sum(0),
        )

    def _due_mbit(self) -> Floats:
        """What must be sent by each frame's deadline: the frame, and all before it."""
        if self._unsent_mbit[0].size < _MANY_QUEUES:
            return self._unsent_mbit.cumsum(0)
        return np.array(list(accumulate(self._unsent_mbit)))
