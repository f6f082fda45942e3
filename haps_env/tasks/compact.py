"""The compact tasks: an agent sees its neighborhood, and its action is small."""

from abc import ABC, abstractmethod

import numpy as np
from gymnasium.spaces import Box, Discrete

from ..compute.arrays import Complexes, Floats, Rows, cast
from ..compute.products import inner_products
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from ..errors import one_platform_only
from ..physics import link
from ..physics.fleet import ONE_PLATFORM
from ..simulation.beams import Beams, MixedBeams
from ..simulation.information import InformationState
from ..simulation.scheduled import scheduled_beams
from ..step import observations
from ..step.beams import LEVELS_DB, gate_shares, level_shares
from ..step.record import Closest, Neighborhoods
from . import beamspace, scheduling
from .action_checks import AgentSpace
from .actions import action_space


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

    @abstractmethod
    def observe(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> Floats:
        """The slot's observations, [environment, K, size]."""

    @abstractmethod
    def beams(self, actions: Rows, info_state: InformationState) -> Beams:
        """For checked actions [environment, K, ...]."""

    def _takes_in(self, direction: Complexes, threads: Threads) -> bool:
        """Whether the directions are new. Between reports they are the very same array."""
        if direction is self.direction:
            return False
        self.direction, self.gram = direction, inner_products(direction, direction, threads)
        return True


class BeamTask(CompactTask):
    """An agent mixes its neighbors' directions into its beam."""

    neighborhoods: Neighborhoods

    def __init__(self, config: Config, neighbors: int) -> None:
        super().__init__(config, neighbors)
        self.observation_space = beamspace.observation_space(neighbors, config)
        self.action_space = action_space(2 * neighbors + 1)

    def look(self, direction: Complexes, threads: Threads = ONE_THREAD) -> None:
        """Finds the `neighborhoods` of the slot's observed directions, [environment, K, M]."""

        def find(envs: slice) -> Neighborhoods:
            return beamspace.neighborhoods(self.gram[envs], self.neighbors)

        if self._takes_in(direction, threads):
            found = threads.map_rows(find, len(self.gram), self.gram[0].size)
            self.neighborhoods = Neighborhoods(*found)

    def observe(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> Floats:
        self.look(info_state.estimate.direction, threads)
        return observations.compact(self.neighborhoods, info_state.scalars(self.config))

    def beams(self, actions: Rows, info_state: InformationState | None = None) -> Beams:
        if info_state:
            self.look(info_state.estimate.direction)
        weights = beamspace.mixture(self.neighborhoods, actions)
        share = link.asked_shares(actions[..., -1].astype(float))
        return MixedBeams(ONE_PLATFORM, self.direction, self.gram, weights, share)


class PowerTask(CompactTask):
    """The platform forms the beams, and the action is the gate of the agent's own.

    With `graph`, the observation ends with the agent's closeness to each of the K users.
    """

    closest: Closest

    def __init__(self, config: Config, neighbors: int, graph: bool = False) -> None:
        super().__init__(config, neighbors)
        self.graph = graph
        self.observation_space = scheduling.observation_space(config, neighbors, graph)
        self.action_space = action_space(1)

    def look(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> None:
        """Finds each user's `closest` in the slot."""
        direction, _, gain, _ = info_state.estimate_by_link
        if self._takes_in(direction, threads):
            self.closest = scheduling.closest_users(
                info_state.fleet, self.gram, gain, self.neighbors, self.graph
            )

    def observe(self, info_state: InformationState, threads: Threads = ONE_THREAD) -> Floats:
        self.look(info_state, threads)
        scalars = info_state.scalars(self.config)
        return observations.scheduling(self.config, info_state.state, self.closest, scalars)

    def beams(self, actions: Rows, info_state: InformationState) -> Beams:
        gram = self.gram if info_state.estimate_by_link.direction is self.direction else None
        return scheduled_beams(self.config, info_state, self.shares(actions, np.zeros(())), gram)

    def shares(self, actions: Rows, like: Floats) -> Floats:
        """The part of the budget that each action asks for, in the precision of `like`."""
        return gate_shares(self.config, cast(actions[..., 0], like.dtype))


class LevelTask(PowerTask):
    """The same, with the power chosen from `LEVELS_DB`."""

    def __init__(self, config: Config, neighbors: int, graph: bool = False) -> None:
        super().__init__(config, neighbors, graph)
        self.action_space = Discrete(len(LEVELS_DB))

    def shares(self, actions: Rows, like: Floats) -> Floats:
        return level_shares(self.config, actions, like)


def check_platforms(config: Config, actions: str) -> None:
    """Refuses the compact task with beams, which mixes the directions of one array, on several."""
    if actions == "beams" and config.has_fleet:
        remedy = "use actions 'power' or 'levels', or the full task"
        raise one_platform_only("the compact task with beams", remedy)
