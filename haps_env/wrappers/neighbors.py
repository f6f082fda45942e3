"""The compact task, whose size does not depend on the number of antennas."""

from typing import Any

from ..envs.chain import fixed_argument
from ..envs.interface import Observed, Rows, StepResult
from ..support.arrays import Complexes, Floats
from ..tasks.compact import compact_task
from .changes import Changes
from .csi import CsiWrapper


class NeighborBeamspace(CsiWrapper):
    """Each agent sees its `neighbors` most aligned users, and has a small action.

    Args:
        env: any form of the environment, with the full observation.
        neighbors: n, how many others an agent sees.
        actions: "beams" mixes the neighbors' directions into the beam, with 2n + 1 entries.
            "power" is the gate alone, and "levels" one of five powers, for a beam that the
            setting `precoder` forms.
        graph: with "power" or "levels", append the agent's closeness to each of the K users, in
            the agents' order. Its closeness to itself is 1.
    """

    _changes_without_hooks = Changes(observations=True, actions=True)

    def __init__(
        self, env: Any, neighbors: int = 6, actions: str = "beams", graph: bool = False
    ) -> None:
        core = env.unwrapped
        task = compact_task(core.config, neighbors, actions, getattr(core, "num_envs", 1), graph)
        super().__init__(env, (task.observation_space, task.action_space))
        self._task = task

    @property
    def neighbors(self) -> int:
        """n, how many others an agent sees."""
        return self._task.neighbors

    @neighbors.setter
    def neighbors(self, count: int) -> None:
        raise fixed_argument("neighbors")

    @property
    def gram(self) -> Complexes:
        """[environment, K, K]: the inner products of all observed directions, for critics.

        With several platforms it is [environment, platform, K, K].
        """
        return self.observed_slots()[-1].info_state.fleet.shown(self._task.gram).copy()

    @property
    def reach(self) -> Floats:
        """[environment, k, j]: a matched beam j's amplitude at user k, over that of k's own."""
        info_state = self.observed_slots()[-1].info_state
        return info_state.fleet.reach(self._task.gram, info_state.estimate_by_link.gain)

    def observations_changed_by(self) -> str | None:
        return type(self).__name__

    def _with_csi(self, observed: Observed) -> Observed:
        rows = self._task.observe(observed.info_state, self._core.simulator.threads)
        return Observed(observed.info_state, rows, type(self).__name__)

    def _act(self, actions: Rows) -> StepResult:
        info_state = self.observed_slots()[-1].info_state
        return self._send(self._task.beams(self._after_hook(actions), info_state))
