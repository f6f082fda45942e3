"""Each user's queue of frames with deadlines. The earliest deadline is served first."""

from itertools import accumulate
from typing import NamedTuple

from ..compute.arrays import ArrayT, Floats, Ints, clip, namespace
from ..config import Config
from ..physics.reward import Delivery


class Frames(NamedTuple):
    """The frames that arrived last, oldest first: [frame, environment, user]."""

    size_mbit: Floats
    unsent_mbit: Floats  # 0 once a frame is delivered or lost
    slots_left: Ints


class QueueState(NamedTuple):
    """What the platform knows of the queues that the next slot meets: [environment, user]."""

    backlog_mbit: Floats
    slots_left: Ints  # for the first frame, the next slot included; 0 with an empty queue
    needed_mbit: Floats  # the least that, sent in every slot, meets every deadline


def why_no_frame_is_lost(config: Config, episode_slots: int, length: str = "max_cycles") -> str:
    """If an episode ends before any deadline passes, the cause and that `length` must rise."""
    if not config.has_traffic or episode_slots >= config.deadline_slots:
        return ""
    trace = ", on a longer trace or with trace_split=False" if config.trace else ""
    return (
        f"an episode of {episode_slots} slots ends before the deadline of {config.deadline_slots} "
        f"slots, so no frame can be late; make {length} several deadlines long{trace}"
    )


def no_frames(config: Config, zeros: Floats) -> Frames:
    """Empty queues, from `zeros` [environment, user]."""
    xp = namespace(zeros)
    nothing = xp.stack([zeros] * config.queued_frames)
    return Frames(nothing, nothing, xp.zeros_like(nothing, dtype=int))


def admitted(config: Config, frames: Frames, arrivals_mbit: Floats) -> Frames:
    """With the new frames [frame, environment, user], in order. Zero stands for no frame.

    A new frame enters at the end and pushes the others forward. The one that drops out is always
    past its deadline, since no more than `config.queued_frames` arrive within one.
    """
    xp = namespace(arrivals_mbit)
    for index in range(len(arrivals_mbit)):
        size_mbit = arrivals_mbit[index : index + 1]
        arrives = size_mbit > 0
        new = Frames(size_mbit, size_mbit, arrives * config.deadline_slots)
        pushed = [xp.concat([old[1:], last]) for old, last in zip(frames, new, strict=True)]
        frames = Frames(*[xp.where(arrives, *both) for both in zip(pushed, frames, strict=True)])
    return frames


def summed_up(config: Config, frames: Frames) -> QueueState:
    """Each queue as a whole."""
    xp = namespace(frames.unsent_mbit)
    due_mbit = _due_mbit(frames)
    backlog_mbit = due_mbit[-1]
    slots_left = xp.where(frames.unsent_mbit > 0, frames.slots_left, config.deadline_slots)
    return QueueState(
        backlog_mbit,
        xp.min(slots_left, axis=0) * (backlog_mbit > 0),
        xp.max(due_mbit / slots_left, axis=0),
    )


def served(frames: Frames, capacity_mbit: Floats) -> tuple[Frames, Delivery]:
    """After one slot, in which each link could carry `capacity_mbit` [environment, user]."""
    xp, due_mbit = namespace(capacity_mbit), _due_mbit(frames)
    left_mbit = xp.minimum(clip(due_mbit - capacity_mbit, 0.0), frames.unsent_mbit)
    slots_left = frames.slots_left - 1
    delivered = (frames.unsent_mbit > 0) & (left_mbit == 0)
    late = (left_mbit > 0) & (slots_left == 0)
    delivery = Delivery(
        sent_mbit=sendable(capacity_mbit, due_mbit[-1]),
        delivered_mbit=(frames.size_mbit * delivered).sum(0),
        late_mbit=(frames.size_mbit * late).sum(0),
        wasted_mbit=((frames.size_mbit - left_mbit) * late).sum(0),
        delivered_frames=delivered.sum(0),
        late_frames=late.sum(0),
    )
    return Frames(frames.size_mbit, left_mbit * ~late, slots_left), delivery


def sendable(capacity_mbit: ArrayT, backlog_mbit: ArrayT) -> ArrayT:
    """A user is sent min(rate × slot, backlog)."""
    return namespace(capacity_mbit).minimum(capacity_mbit, backlog_mbit)


def _due_mbit(frames: Frames) -> Floats:
    """By a frame's deadline, all frames before it must be sent too."""
    # Along so short an axis, `cumsum` takes several times as long.
    return namespace(frames.unsent_mbit).stack(list(accumulate(frames.unsent_mbit)))
