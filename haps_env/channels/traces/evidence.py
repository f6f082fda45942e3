"""Holds a guess of an array's axes against its values.

Under the right reading each user keeps a direction of its own from slot to slot, and the antennas
form an array. Paths, slots or subcarriers that were taken for users share one direction.
"""

import numpy as np

from ...compute.arrays import Bools, Complexes, Floats, all_inner, inner, squared
from .layout import directions, fits_planar_array

_SHARED_DIRECTION = 0.9
_CLEAR_MARGIN = 0.2
_SLIGHT_MARGIN = 0.02


def _mean(alignments: Floats, counted: Bools) -> float | None:
    return float(alignments[counted].mean()) if counted.any() else None


def _likeness(channels: Complexes) -> tuple[float | None, float | None]:
    """The mean alignment of two users in a slot, and of a user in two slots in a row.

    Each is None if `channels` [time, user, antenna] has no such pair that is not zero.
    """
    units, has_path = directions(channels), np.asarray(channels.any(-1))
    others = ~np.eye(channels.shape[1], dtype=bool)
    pairs = has_path[:, :, None] & has_path[:, None, :] & others
    of_users = _mean(squared(all_inner(units, units)), pairs)
    of_slots = _mean(squared(inner(units[1:], units[:-1])), has_path[1:] & has_path[:-1])
    return of_users, of_slots


def contradiction(channels: Complexes) -> str:
    """What in the first slots [time, user, antenna] speaks against their reading, or ""."""
    if channels.shape[-1] == 1:
        return "it would have one antenna"
    of_users, of_slots = _likeness(channels)
    if of_users is not None and of_users > _SHARED_DIRECTION:
        return f"its users would share one direction, with an alignment of {of_users:.2f}"
    if of_users is not None and of_slots is not None and of_users > of_slots + _CLEAR_MARGIN:
        return "its users would be more like each other than like their own next slot"
    return ""


def runs_on(channels: Complexes) -> bool:
    """Whether recordings [recording, time, user, antenna] follow each other as slots would."""
    of_users, of_slots = _likeness(channels[0])
    of_recordings = _likeness(channels[:, 0])[1]
    if of_recordings is None or of_slots is None:
        return False
    return of_recordings > max((of_users or 0.0) + _CLEAR_MARGIN, of_slots - _SLIGHT_MARGIN)


def bears_out(channels: Complexes) -> bool:
    """Whether the first slots [time, user, antenna] show their reading to be right."""
    of_users, of_slots = _likeness(channels)
    if of_slots is None or of_slots < (of_users or 0.0) + _CLEAR_MARGIN:
        return False
    return fits_planar_array(channels.reshape(-1, channels.shape[-1]))
