"""Each user's queue of frames with deadlines."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..config import Config
from ..physics.reward import Delivery
from ..support.arrays import ArrayT, Floats, Ints, namespace
from ..support.compiled import compiled

_FRAME_TYPES = "float64[:, ::1]", "float64[:, ::1]", "int64[:, ::1]"


class QueueState(NamedTuple):
    """What the platform knows of the queues that the next slot meets: [environment, user]."""

    backlog_mbit: Floats
    slots_left: Ints  # for the first frame, the next slot included; 0 with an empty queue
    needed_mbit: Floats  # the least that, sent in every slot, meets every deadline


def sendable(capacity_mbit: ArrayT, backlog_mbit: ArrayT) -> ArrayT:
    """A user is sent min(rate × slot, backlog)."""
    return namespace(capacity_mbit).minimum(capacity_mbit, backlog_mbit)


class Queues:
    """One queue for each environment and user. The earliest deadline is served first.

    A new frame enters at the end and pushes the others forward. The one that drops out is always
    past its deadline, since no more than `config.queued_frames` arrive within one.
    """

    def __init__(self, config: Config, num_envs: int) -> None:
        self._shape, self._deadline_slots = (num_envs, config.num_users), config.deadline_slots
        # Each frame's size and unsent part in Mbit, and its slots left: [frame, queue].
        shape = config.queued_frames, num_envs * config.num_users
        self._frames = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64)

    def admit(self, sizes_mbit: Floats) -> None:
        """Adds the frames [frame, environment, user] in order. Zero stands for no frame."""
        for size_mbit in sizes_mbit:
            _admit(*self._frames, self._each_queue(size_mbit), self._deadline_slots)

    def state(self) -> QueueState:
        sums = self._zeros(float, np.int64, float)
        _sum_up(*self._frames[1:], *[values.ravel() for values in sums])
        return QueueState(*sums)

    def serve(self, capacity_mbit: Floats) -> Delivery:
        """Plays one slot, in which each link could carry `capacity_mbit`."""
        sums = self._zeros(float, float, float, float, np.int64, np.int64)
        _serve(*self._frames, self._each_queue(capacity_mbit), *[values.ravel() for values in sums])
        backlog_mbit, *fates = sums
        return Delivery(sendable(capacity_mbit, backlog_mbit), *fates)

    def _each_queue(self, values: Floats) -> Floats:
        return np.full(self._shape, values, float).ravel()

    def _zeros(self, *types: type) -> list[NDArray[Any]]:
        return [np.zeros(self._shape, each) for each in types]


@compiled(*_FRAME_TYPES, "const float64[::1]", "int64")
def _admit(
    size_mbit: Floats, unsent_mbit: Floats, slots_left: Ints, new_mbit: Floats, deadline_slots: int
) -> None:
    for queue in np.flatnonzero(new_mbit > 0):
        for frame in range(len(size_mbit) - 1):
            size_mbit[frame, queue] = size_mbit[frame + 1, queue]
            unsent_mbit[frame, queue] = unsent_mbit[frame + 1, queue]
            slots_left[frame, queue] = slots_left[frame + 1, queue]
        size_mbit[-1, queue] = unsent_mbit[-1, queue] = new_mbit[queue]
        slots_left[-1, queue] = deadline_slots


@compiled(*_FRAME_TYPES[1:], "float64[::1]", "int64[::1]", "float64[::1]")
def _sum_up(
    unsent_mbit: Floats,
    slots_left: Ints,
    backlog_mbit: Floats,
    first_slots_left: Ints,
    needed_mbit: Floats,
) -> None:
    """The last three are those of `QueueState`, and start as zeros."""
    frames, queues = unsent_mbit.shape
    for frame in range(frames):
        for queue in range(queues):
            if unsent_mbit[frame, queue] > 0:
                slots = slots_left[frame, queue]
                if backlog_mbit[queue] == 0:
                    first_slots_left[queue] = slots
                # By a frame's deadline, all frames before it must be sent too.
                backlog_mbit[queue] += unsent_mbit[frame, queue]
                needed_mbit[queue] = max(needed_mbit[queue], backlog_mbit[queue] / slots)


@compiled(*_FRAME_TYPES, "const float64[::1]", *["float64[::1]"] * 4, *["int64[::1]"] * 2)
def _serve(
    size_mbit: Floats,
    unsent_mbit: Floats,
    slots_left: Ints,
    capacity_mbit: Floats,
    backlog_mbit: Floats,
    delivered_mbit: Floats,
    late_mbit: Floats,
    wasted_mbit: Floats,
    delivered_frames: Ints,
    late_frames: Ints,
) -> None:
    """The arguments from `backlog_mbit` on start as zeros. The last five are a `Delivery`'s."""
    frames, queues = size_mbit.shape
    for frame in range(frames):
        for queue in range(queues):
            before_mbit, whole_mbit = unsent_mbit[frame, queue], size_mbit[frame, queue]
            if before_mbit == 0:
                continue
            backlog_mbit[queue] += before_mbit
            left_mbit = min(max(backlog_mbit[queue] - capacity_mbit[queue], 0), before_mbit)
            slots_left[frame, queue] -= 1
            if left_mbit == 0:
                delivered_mbit[queue] += whole_mbit
                delivered_frames[queue] += 1
            elif slots_left[frame, queue] == 0:
                late_mbit[queue] += whole_mbit
                wasted_mbit[queue] += whole_mbit - left_mbit
                late_frames[queue] += 1
                left_mbit = 0
            unsent_mbit[frame, queue] = left_mbit
