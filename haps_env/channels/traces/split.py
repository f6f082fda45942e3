"""Divides a trace among training, validation and test, so that no slot serves two of them."""

from typing import NamedTuple

from .file import TraceFile

_HELD_OUT_SHARE = 0.2  # for validation, and as much for test


class Part(NamedTuple):
    """Where episodes may lie, with the past that their reports and fits read."""

    recordings: range
    slots: range


def whole(trace: TraceFile) -> Part:
    """All of the file."""
    return Part(range(trace.recordings), range(trace.slots))


def parts(trace: TraceFile, fewest_slots: int) -> dict[str, Part]:
    """By split: whole recordings if there are three, or else stretches of time.

    There are none if a stretch would have under `fewest_slots`.
    """
    if trace.recordings >= 3:
        return {split: Part(own, range(trace.slots)) for split, own in _cut(trace.recordings)}
    if any(len(own) < fewest_slots for _, own in _cut(trace.slots)):
        return {}
    return {split: Part(range(trace.recordings), own) for split, own in _cut(trace.slots)}


def _cut(count: int) -> list[tuple[str, range]]:
    held_out = round(_HELD_OUT_SHARE * count)
    return [
        ("training", range(count - 2 * held_out)),
        ("validation", range(count - 2 * held_out, count - held_out)),
        ("test", range(count - held_out, count)),
    ]
