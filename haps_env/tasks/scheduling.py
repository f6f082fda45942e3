"""What an agent of a scheduling task observes: its columns, their bounds, and its neighbors."""

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import Complexes, Floats, Rows
from ..config import Config
from ..physics.fleet import Fleet
from ..step.record import Closest
from ..step.scalars import QUEUE_NAMES, scalar_bounds, scalar_names
from . import beamspace


def status_names(config: Config) -> list[str]:
    """What an agent is told of another user."""
    return [*QUEUE_NAMES * config.has_traffic, *["last_power"] * config.has_fleet]


def neighbor_names(config: Config) -> list[str]:
    """The columns of each neighbor. Its status is multiplied by its closeness."""
    return ["closeness", *status_names(config), *["other_platform"] * config.has_fleet]


def graph_names(config: Config) -> list[str]:
    """The groups of K columns that `graph` appends, with a column for each user."""
    if not config.has_fleet:
        return ["closeness"]
    heard = [f"heard_{name}" for name in status_names(config)]
    return ["closeness", "other_platform", "reach_from", "reach_to", *heard]


def observation_space(config: Config, neighbors: int, graph: bool) -> Box:
    """One agent's."""
    low, high = scalar_bounds(config)
    highest = dict(zip(scalar_names(config), high, strict=True))
    highest["last_power"] = np.log1p(config.num_users + 1)  # with room for rounding
    names = ["last_power"] * config.has_fleet + neighbor_names(config) * neighbors
    names += [*np.repeat(graph_names(config), config.num_users * graph)]
    more = np.array([highest.get(name.removeprefix("heard_"), 1) for name in names], np.float32)
    return Box(np.append(low, 0 * more), np.append(high, more))


def closest_users(
    fleet: Fleet, gram: Complexes, gain: Floats, neighbors: int, graph: bool
) -> Closest:
    """From the inner products and the gains of the estimates, by link."""
    reach, apart = fleet.reach(gram, gain), fleet.apart
    closeness = fleet.closeness(reach)
    users = beamspace.nearest(closeness, neighbors)[..., 1:]
    of_all = None
    if graph:
        groups = [closeness, apart, reach, reach.mT] if fleet.size > 1 else [closeness]
        of_all = np.minimum(np.concatenate(groups, axis=-1), 1)
    empty = [(0, 0), (0, 0), (0, neighbors - users.shape[-1])]

    def of_neighbors(table: Rows) -> Rows:
        return np.pad(np.take_along_axis(table, users, -1), empty)

    closeness = np.minimum(of_neighbors(closeness), 1)
    return Closest(np.pad(users, empty), closeness, of_neighbors(apart), of_all)
