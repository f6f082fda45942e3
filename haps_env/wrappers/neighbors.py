"""The compact task, whose size does not depend on the number of antennas."""

from typing import Any

from ..compute.arrays import Complexes
from ..config import MAX_USERS
from ..envs.environment import Environment
from ..errors import whole_number
from ..tasks.task import Task
from .base import Wrapper


class NeighborBeamspace(Wrapper):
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

    def __init__(
        self, env: Any, neighbors: int = 6, actions: str = "beams", graph: bool = False
    ) -> None:
        count = whole_number("neighbors", neighbors, 0, MAX_USERS - 1)
        self._task = Task.checked(neighbors=count, actions=actions, graph=graph)
        super().__init__(env)

    @property
    def gram(self) -> Complexes:
        """[environment, K, K]: the inner products of all observed directions, for critics.

        With several platforms it is [environment, platform, K, K].
        """
        return self._core.inside().gram

    def _inside_hooks(self, core: Environment) -> Environment:
        self._need_full_observation(core)
        self._refuse_inside(core, "action", "its beams to be sent as they are")
        return core.with_task(self._task)
