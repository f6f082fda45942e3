"""What the agents observe in each task: fresh float32 arrays [environment, K, size].

`scalars` are each user's own, as `scalars.user_scalars` gives them.
"""

from functools import cache

import numpy as np

from ..compute.arrays import Bools, Complexes, Floats, Ints, clip, constant, gather, namespace, pack
from ..config import Config
from .beams import LEVELS_DB
from .record import Closest, Neighborhoods
from .scalars import NUM_QUEUE_SCALARS, NUM_SCALARS, power_scalar, queue_scalars
from .state import State


def full(direction: Complexes, scalars: Floats) -> Floats:
    """The direction's real parts, its imaginary parts, and the scalars."""
    if direction.shape[-1] < 8:  # one entry can hold the whole norm, and round to just over 1
        return _joined(clip(pack(direction), -1.0, 1.0), scalars)
    return pack(direction, scalars)


def compact(neighborhoods: Neighborhoods, scalars: Floats) -> Floats:
    """The pairs' real parts, their imaginary parts, and then each member's scalars."""
    *leading, size = neighborhoods.members.shape
    places = constant(pair_places(size), neighborhoods.members)
    pairs = namespace(scalars).take(neighborhoods.gram.reshape(*leading, -1), places, axis=-1)
    return _joined(clip(pack(pairs), -1.0, 1.0), _flat(member_scalars(neighborhoods, scalars)))


def scheduling(config: Config, state: State, closest: Closest, scalars: Floats) -> Floats:
    """The own scalars, each neighbor's closeness and its status times that, and any graph.

    A neighbor's status is its queue. With several platforms it also has the last power, and that
    of another platform's user is as late as the backhaul.
    """
    queue = scalars[..., -NUM_SCALARS - NUM_QUEUE_SCALARS * config.has_traffic : -NUM_SCALARS]
    own, status, marks = [scalars], gather(queue, closest.users), []
    graph = [] if closest.graph is None else [closest.graph]
    if config.has_fleet:
        xp, apart = namespace(scalars), closest.apart[..., None]
        power, heard = power_scalar(config, state.now), power_scalar(config, state.heard)
        if state.heard.queue:
            heard = _joined(queue_scalars(config, state.heard.queue), heard)
        now = _joined(status, gather(power, closest.users))
        status = xp.where(apart, gather(heard, closest.users), now)
        own.append(power)
        marks.append(apart)
        if graph:
            of_all = heard.mT.reshape(len(heard), 1, -1)
            graph.append(xp.broadcast_to(of_all, (*heard.shape[:2], of_all.shape[-1])))
    closeness = closest.closeness[..., None]
    return _joined(*own, _flat(_joined(closeness, closeness * status, *marks)), *graph)


def action_masks(state: State) -> Bools:
    """[environment, K, level]. An idle user's beam is off at any level, so it has only level 0."""
    xp, queue = namespace(state.sinr), state.now.queue
    always = xp.ones_like(state.sinr, dtype=bool)
    busy = always if queue is None else queue.backlog_mbit > 0
    return xp.stack([always, *[busy] * (len(LEVELS_DB) - 1)], axis=-1)


def member_scalars(neighborhoods: Neighborhoods, scalars: Floats) -> Floats:
    """[environment, K, n + 1, size], with zeros in the places beyond the last user."""
    gathered = gather(scalars, neighborhoods.members)
    has_empty_places = neighborhoods.members.shape[-1] > scalars.shape[-2]
    return gathered * (neighborhoods.turns != 0)[..., None] if has_empty_places else gathered


@cache
def pair_places(size: int) -> Ints:
    """Flat indices of a square's upper triangle, row by row."""
    return np.ravel_multi_index(np.triu_indices(size, 1), (size, size))


def _joined(*columns: Floats | Bools) -> Floats:
    return namespace(columns[0]).concat(columns, axis=-1)


def _flat(rows: Floats) -> Floats:
    """[environment, K, place, size] as [environment, K, place × size]."""
    return rows.reshape(*rows.shape[:2], rows.shape[2] * rows.shape[3])
