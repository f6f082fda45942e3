"""The compact tasks: an agent sees its neighborhood, and its action is small."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from ..config import Config
from ..errors import HapsError, one_platform_only, true_or_false, unknown_name
from ..physics import link
from ..physics.channel import from_db
from ..physics.fleet import Platforms
from ..simulation.beams import Beams, MixedBeams, OwnBeams
from ..simulation.information import InformationState
from ..simulation.scalars import NUM_QUEUE_SCALARS, NUM_SCALARS, scalar_bounds
from ..simulation.scheduled import scheduled_beams
from ..support.arrays import Complexes, Floats, Ints
from ..support.compiled import compiled
from ..support.products import inner_products
from ..support.threads import ONE_THREAD, Threads
from . import beamspace
from .action_checks import AgentSpace
from .actions import action_space
from .fleet_view import FleetView, fleet_space

ACTIONS = ("beams", "power", "levels")
LEVELS_DB = (-np.inf, -10.0, -5.0, 0.0, 5.0)  # from an equal share of the budget
LEVEL_SHARES = from_db(np.array(LEVELS_DB))
# No gate asks for nothing, and the platform would null towards every user. So with nulling, one
# below this, which is about 20 dB under an equal share, switches the beam off.
OFF_GATE = -0.75


class CompactTask(ABC):
    """Each slot is `observe`, and then `beams` for the actions.

    Attributes:
        gram: complex [environment, K, K], the inner products of all observed directions, by link.
    """

    observation_space: Box
    action_space: AgentSpace

    def __init__(self, config: Config, neighbors: int) -> None:
        self.config, self.neighbors = config, neighbors
        self.direction: Complexes = np.empty(0, np.complex64)
        self.gram: Complexes = self.direction

    def observe(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> Floats:
        """The slot's observations, [environment, K, size]."""
        self.look(info_state.estimate.direction, threads)
        return self.observations(info_state.scalars(self.config))

    def look(self, direction: Complexes, threads: Threads = ONE_THREAD) -> None:
        """Takes in the slot's observed directions, [environment, K, M]."""
        # Between reports the directions are the very same array, and so are the neighborhoods.
        if direction is not self.direction:
            self.direction, self.gram = direction, inner_products(direction, direction, threads)
            self._find_neighbors(threads)

    @abstractmethod
    def _find_neighbors(self, threads: Threads) -> None: ...

    @abstractmethod
    def observations(self, scalars: Floats) -> Floats:
        """[environment, K, size], from each user's own `scalars`."""

    @abstractmethod
    def beams(self, actions: NDArray[Any], info_state: InformationState | None = None) -> Beams:
        """For checked actions [environment, K, ...]. Nulls and fleets need the `info_state`."""


class BeamTask(CompactTask):
    """An agent mixes its neighbors' directions into its beam."""

    neighborhoods: beamspace.Neighborhoods

    def __init__(self, config: Config, neighbors: int) -> None:
        super().__init__(config, neighbors)
        self.observation_space = beamspace.observation_space(neighbors, config)
        self.action_space = action_space(2 * neighbors + 1)

    def _find_neighbors(self, threads: Threads) -> None:
        def find(envs: slice) -> beamspace.Neighborhoods:
            return beamspace.neighborhoods(self.gram[envs], self.neighbors)

        found = threads.map_rows(find, len(self.gram), self.gram[0].size)
        self.neighborhoods = beamspace.Neighborhoods(*found)

    def observations(self, scalars: Floats) -> Floats:
        return beamspace.observe(self.neighborhoods, scalars)

    def beams(self, actions: NDArray[Any], info_state: InformationState | None = None) -> Beams:
        mix = beamspace.mixture(self.neighborhoods, actions)
        return MixedBeams(self.direction, self.gram, mix, actions[..., -1])


class Closest(NamedTuple):
    """Each user's neighbors, closest first: [environment, K, n]. An empty place has 0 for both."""

    users: Ints
    closeness: Floats

    @classmethod
    def of(cls, closeness: Floats, neighbors: int) -> "Closest":
        """From |ĝᵢᴴĝⱼ| [environment, K, K]."""
        users = beamspace.nearest(closeness, neighbors)[..., 1:]
        closeness = np.minimum(np.take_along_axis(closeness, users, -1), 1)
        empty = [(0, 0), (0, 0), (0, neighbors - users.shape[-1])]
        return cls(np.pad(users, empty), np.pad(closeness, empty))

    def observations(self, scalars: Floats, shown: slice = slice(-NUM_SCALARS)) -> Floats:
        """The own scalars, then each neighbor's closeness and its `shown` scalars times that."""
        if scalars.shape[:-1] != self.users.shape[:-1]:
            raise HapsError(f"scalars of shape {scalars.shape} do not fit {self.users.shape[:-1]}")
        own = np.ascontiguousarray(scalars, np.float32)
        others = np.ascontiguousarray(own[..., shown])
        size = own.shape[-1] + self.users.shape[-1] * (1 + others.shape[-1])
        rows = np.empty((*own.shape[:-1], size), np.float32)
        _write_rows(own, others, self.users, self.closeness.astype(np.float32, copy=False), rows)
        return rows


@compiled(
    *["const float32[:, :, ::1]"] * 2,
    "const int64[:, :, :]",
    "const float32[:, :, :]",
    "float32[:, :, ::1]",
)
def _write_rows(own: Floats, shown: Floats, closest: Ints, closeness: Floats, rows: Floats) -> None:
    envs, users, neighbors = closest.shape
    for env in range(envs):
        for user in range(users):
            for place in range(own.shape[2]):
                rows[env, user, place] = own[env, user, place]
            for neighbor in range(neighbors):
                first = own.shape[2] + neighbor * (1 + shown.shape[2])
                other, weight = closest[env, user, neighbor], closeness[env, user, neighbor]
                rows[env, user, first] = weight
                for place in range(shown.shape[2]):
                    rows[env, user, first + 1 + place] = weight * shown[env, other, place]


class PowerTask(CompactTask):
    """The platform forms the beams, and the action is the gate of the agent's own.

    With `graph`, the observation ends with the agent's closeness to each of the K users.
    """

    _closest: Closest
    _closeness: Floats
    _fleet_view: FleetView

    def __init__(self, config: Config, neighbors: int, graph: bool = False) -> None:
        super().__init__(config, neighbors)
        self.graph = graph
        # Of a neighbor, an agent sees only the queue.
        queue_size = NUM_QUEUE_SCALARS if config.has_traffic else 0
        self._shown = slice(-NUM_SCALARS - queue_size, -NUM_SCALARS)
        low, high = scalar_bounds(config)
        others = np.tile(np.append(np.float32(1), high[self._shown]), neighbors)
        if graph:
            others = np.append(others, np.ones(config.num_users, np.float32))
        self.observation_space = Box(np.append(low, 0 * others), np.append(high, others))
        if config.has_fleet:
            self.observation_space = fleet_space(config, neighbors, graph)
        self.action_space = action_space(1)

    def observe(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> Floats:
        fleet = info_state.fleet
        if not isinstance(fleet, Platforms):
            return super().observe(info_state, threads)
        direction, _, gain = info_state.estimate_by_link
        if direction is not self.direction:
            self.direction, self.gram = direction, inner_products(direction, direction, threads)
            self._fleet_view = FleetView(self.config, fleet, self.gram, gain, self.neighbors)
        return self._fleet_view.observations(info_state, self.graph)

    def _find_neighbors(self, threads: Threads) -> None:
        closeness = np.abs(self.gram)
        found = threads.map_rows(
            lambda envs: Closest.of(closeness[envs], self.neighbors),
            len(closeness),
            closeness[0].size,
        )
        self._closest = Closest(*found)
        if self.graph:
            self._closeness = np.minimum(closeness, 1)

    def observations(self, scalars: Floats) -> Floats:
        rows = self._closest.observations(scalars, self._shown)
        return np.concatenate([rows, self._closeness], axis=-1) if self.graph else rows

    def beams(self, actions: NDArray[Any], info_state: InformationState | None = None) -> Beams:
        if not (self.config.has_nulling or self.config.has_fleet):
            return OwnBeams(self.direction, self._shares(actions), self.gram)
        assert info_state
        return scheduled_beams(self.config, info_state, self._shares(actions), self.gram)

    def _shares(self, actions: NDArray[Any]) -> Floats:
        gate = actions[..., 0].astype(float)
        share = link.asked_shares(gate)
        return share * (gate >= OFF_GATE) if self.config.has_nulling else share


class LevelTask(PowerTask):
    """The same, with the power chosen from `LEVELS_DB`."""

    def __init__(self, config: Config, neighbors: int, graph: bool = False) -> None:
        super().__init__(config, neighbors, graph)
        self.action_space = Discrete(len(LEVELS_DB))

    def _shares(self, actions: NDArray[Any]) -> Floats:
        return LEVEL_SHARES[actions] / self.config.num_users


def check_actions_kind(actions: str, neighbors: int | None, graph: bool = False) -> None:
    """Refuses arguments that make no task together."""
    if not isinstance(actions, str) or actions not in ACTIONS:
        raise unknown_name("actions", actions, ACTIONS)
    if neighbors is None and actions != "beams":
        raise HapsError(f"actions = {actions!r} belongs to the compact task: give neighbors too")
    true_or_false("graph", graph)
    if graph and actions == "beams":
        raise HapsError("graph belongs to the scheduling tasks: give actions 'power' or 'levels'")


def check_platforms(config: Config, actions: str) -> None:
    """Refuses the compact task with beams, which mixes the directions of one array, on several."""
    if actions == "beams" and config.has_fleet:
        remedy = "use actions 'power' or 'levels', or the full task"
        raise one_platform_only("the compact task with beams", remedy)


def compact_task(
    config: Config, neighbors: int, actions: str, num_envs: int = 1, graph: bool = False
) -> CompactTask:
    """The task for these arguments of `parallel_env`, which are checked."""
    check_actions_kind(actions, neighbors, graph)
    count = beamspace.check_neighbors(config, neighbors, num_envs)
    check_platforms(config, actions)
    if actions == "beams":
        return BeamTask(config, count)
    return (PowerTask if actions == "power" else LevelTask)(config, count, bool(graph))
