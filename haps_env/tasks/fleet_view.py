"""What an agent of a scheduling task observes where there are several platforms.

It sees a user of its own platform as it is now, and any other as the backhaul has told of it.
"""

import numpy as np
from gymnasium.spaces import Box

from ..config import Config
from ..physics.fleet import Platforms
from ..simulation.backhaul import Status
from ..simulation.information import InformationState
from ..simulation.scalars import QUEUE_NAMES, queue_scalars, scalar_bounds, scalar_names
from ..support.arrays import Complexes, Floats, Ints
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


def fleet_space(config: Config, neighbors: int, graph: bool) -> Box:
    """One agent's observation space."""
    low, high = scalar_bounds(config)
    highest = dict(zip(scalar_names(config), high, strict=True))
    highest["last_power"] = np.log1p(config.num_users + 1)  # with room for rounding
    names = ["last_power", *neighbor_names(config) * neighbors]
    names += [*np.repeat(graph_names(config), config.num_users * graph)]
    more = np.array([highest.get(name.removeprefix("heard_"), 1) for name in names], np.float32)
    return Box(np.append(low, 0 * more), np.append(high, more))


def _status_scalars(config: Config, status: Status) -> Floats:
    """[environment, K, size]. The power is ln(1 + its ratio to an equal share)."""
    power = np.log1p(status.last_power_w / config.equal_share_w)[..., None]
    queue = [] if status.queue is None else [queue_scalars(config, status.queue)]
    return np.concatenate([*queue, power], axis=-1, dtype=np.float32)


class FleetView:
    """The part of the observations that changes only with the estimates, and how to fill it in."""

    def __init__(
        self, config: Config, fleet: Platforms, gram: Complexes, gain: Floats, neighbors: int
    ) -> None:
        """`gram` and `gain` are those of the estimates by link."""
        self._config, self._neighbors = config, neighbors
        closeness, reach = fleet.closeness(gram, gain), fleet.reach(gram, gain)
        self._closest: Ints = beamspace.nearest(closeness, neighbors)[..., 1:]
        pairs = np.stack([closeness, fleet.apart, reach, reach.mT], axis=2, dtype=np.float32)
        self._pairs = np.minimum(pairs, 1)  # [environment, K, group, K]
        self._closeness, self._apart = (
            np.take_along_axis(self._pairs[:, :, group], self._closest, -1)[..., None]
            for group in range(2)
        )

    def observations(self, info_state: InformationState, graph: bool) -> Floats:
        """[environment, K, size]."""
        config, shared = self._config, info_state.shared
        assert shared
        now, heard = _status_scalars(config, shared.now), _status_scalars(config, shared.heard)
        num_envs, users, size = now.shape
        known = np.where(
            self._apart,
            beamspace.gather(heard, self._closest),
            beamspace.gather(now, self._closest),
        )
        # Places beyond the last user stay empty.
        neighbors = np.zeros((num_envs, users, self._neighbors, size + 2), np.float32)
        filled = self._closeness, self._closeness * known, self._apart
        neighbors[:, :, : known.shape[2]] = np.concatenate(filled, axis=-1)
        groups = [info_state.scalars(config), now[..., -1:], neighbors]
        if graph:
            groups += [
                self._pairs,
                np.broadcast_to(heard.mT[:, None], (num_envs, users, size, users)),
            ]
        return np.concatenate([group.reshape(num_envs, users, -1) for group in groups], axis=-1)
