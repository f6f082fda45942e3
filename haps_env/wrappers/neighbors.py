"""The compact task, whose size does not depend on the number of antennas."""

from typing import Any

from .. import beamspace
from ..actions import action_space
from ..arrays import Array
from ..knowledge import Knowledge
from ..observations import NUM_SCALARS, direction_of
from .base import Wrapper


class NeighborBeamspace(Wrapper):
    """Each agent sees its `neighbors` most aligned users, and mixes their directions into its beam.

    The observation has (n + 1)(n + 4) entries and the action 2n + 1. The all-zero action is the
    beam along the agent's own direction at gate 0. See docs/environment.md.

    Attributes:
        gram: complex [environment, K, K], the inner products of all observed directions, for
            central critics.
    """

    _changes_actions = True

    def __init__(self, env: Any, neighbors: int = 6) -> None:
        base = env.unwrapped
        count = beamspace.check_neighbors(base.config, neighbors, getattr(base, "num_envs", 1))
        super().__init__(env, (beamspace.observation_space(count), action_space(2 * count + 1)))
        self.neighbors = count

    def _observe(self, observations: Array, known: Knowledge) -> Array:
        self._direction = direction_of(observations)
        self.gram = beamspace.gram_of(self._direction)
        self._hoods = beamspace.neighborhoods(self.gram, self.neighbors)
        return beamspace.observe(self._hoods, observations[..., -NUM_SCALARS:])

    def _act(self, actions: Array) -> Array:
        return beamspace.full_actions(self._hoods, self._direction, actions)
