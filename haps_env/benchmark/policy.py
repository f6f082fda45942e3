"""Methods that map a task's observations to its actions."""

import math
from collections.abc import Callable, ItemsView, ValuesView
from typing import Any

from ..config import Config
from ..envs.interface import Rows
from ..errors import HapsError
from ..estimation.vae.estimator import Vae
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..support.arrays import Floats
from ..tasks import beamspace
from ..tasks.action_checks import AgentSpace, check_dict
from ..tasks.actions import action_space, agent_names
from ..tasks.compact import BeamTask, compact_task
from ..tasks.observations import full_observation
from .method import Method
from .precoder import Slot
from .user_calls import PolicyError as PolicyError
from .user_calls import UserCalls

Policy = Callable[[dict[str, Floats]], dict[str, Any]]


class ObservingMethod(Method):
    """A method that sees the task's observations and nothing else."""

    takes_wrappers = True

    def __init__(
        self,
        config: Config,
        vae: Vae | None,
        neighbors: int | None,
        *,
        track: bool = False,
        actions: str = "beams",
        graph: bool = False,
    ) -> None:
        self.config, self.vae, self.track, self.actions = config, vae, track, actions
        self.graph, self.compact = graph, None
        if neighbors is not None:
            self.compact = compact_task(config, neighbors, actions, graph=graph)
        self.neighbors = self.compact.neighbors if self.compact else None
        self.action_space: AgentSpace = (
            self.compact.action_space if self.compact else action_space(2 * config.num_antennas + 1)
        )

    def choose(self, observations: Floats) -> Rows:
        """The task's actions [environment, K, ...], from its observations."""
        raise NotImplementedError

    def choose_compact(self, neighborhoods: beamspace.Neighborhoods, scalars: Floats) -> Floats:
        """`choose`, for the compact task with beams, from the parts of its observation."""
        return self.choose(beamspace.observe(neighborhoods, scalars))

    def act(self, info_state: InformationState) -> Floats | Beams:
        config, task = self.config, self.compact
        if task is None:
            return self.choose(full_observation(config, info_state))
        task.look(info_state.estimate.direction)
        if isinstance(task, BeamTask):  # written out, so that a decision's time includes that
            chosen = self.choose_compact(task.neighborhoods, info_state.scalars(config))
            return beamspace.full_actions(task.neighborhoods, task.direction, chosen)
        return task.beams(self.choose(task.observations(info_state.scalars(config))))


class _Observations(dict):
    """Remembers whose observation a policy read last, to name that agent if the policy raises."""

    last_read: str | None = None

    def __getitem__(self, agent: str) -> Floats:
        self.last_read = agent
        return super().__getitem__(agent)

    # These views read through `__getitem__`, which a dict's own do not.
    def items(self) -> ItemsView[str, Floats]:  # type: ignore[override]
        return ItemsView(self)

    def values(self) -> ValuesView[Floats]:  # type: ignore[override]
        return ValuesView(self)


class UserPolicy(ObservingMethod):
    """A user's callable from a dict of observations to a dict of actions."""

    def __init__(
        self, policy: Policy, config: Config, vae: Vae | None, neighbors: int | None, **task: Any
    ) -> None:
        super().__init__(config, vae, neighbors, **task)
        self.policy, self.agents = policy, agent_names(config.num_users)
        self.size = math.prod(self.action_space.shape or ())
        self.calls = UserCalls(policy, "policy")

    def start(self, episode: int) -> None:
        self.calls.start(episode)

    def choose(self, observations: Floats) -> Rows:
        seen = _Observations(zip(self.agents, observations[0], strict=True))
        try:
            chosen = self.calls.timed(seen)
        except (Exception, SystemExit) as error:
            agent = seen.last_read or "all agents at once"
            cause = f"the policy raised {error!r} while acting for {agent}"
            if (
                isinstance(error, AttributeError)
                and error.obj is seen
                and error.name in Slot._fields
            ):
                cause += "; if it is a precoder, give it as haps_env.Precoder(function)"
            raise self.calls.fault(cause) from error
        try:
            stacked = check_dict(chosen, self.agents, self.action_space)
        except HapsError as error:
            raise self.calls.fault(str(error)) from None
        self.calls.slot += 1
        return stacked[None]
