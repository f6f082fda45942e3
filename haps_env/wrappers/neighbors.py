"""The compact task, whose size does not depend on the number of antennas."""

from typing import Any

from ..arrays import Complexes
from ..compact import compact_task
from ..envs.layer import Rows, Step, View
from .sighted import SightedWrapper


class NeighborBeamspace(SightedWrapper):
    """Each agent sees its `neighbors` most aligned users, and has a small action.

    Args:
        env: any form of the environment, with the full observation.
        neighbors: n, how many others an agent sees.
        actions: "beams" mixes the neighbors' directions into the beam, with 2n + 1 entries.
            "power" is the gate alone, and "levels" one of five powers, for a beam along the
            agent's own direction.
    """

    def __init__(self, env: Any, neighbors: int = 6, actions: str = "beams") -> None:
        core = env.unwrapped
        task = compact_task(core.config, neighbors, actions, getattr(core, "num_envs", 1))
        super().__init__(env, (task.observation_space, task.action_space))
        self._task, self.neighbors = task, task.neighbors

    @property
    def gram(self) -> Complexes:
        """[environment, K, K]: the inner products of all observed directions, for critics."""
        self.views()
        return self._task.gram

    def observations_changed_by(self) -> str | None:
        return type(self).__name__

    def actions_changed_by(self) -> str | None:
        return type(self).__name__

    def _sighted(self, view: View) -> View:
        self._task.look(view.sight.estimate.direction)
        rows = self._task.observations(view.sight.scalars(self.config))
        return View(view.sight, rows, type(self).__name__)

    def _act(self, actions: Rows) -> Step:
        return self._send(self._task.beams(self.action(actions)))
