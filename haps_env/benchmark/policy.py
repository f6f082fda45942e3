"""Methods that map a task's observations to its actions."""

from collections.abc import Callable, ItemsView, Iterator, Sequence, ValuesView
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from ..compute.arrays import Floats, Rows
from ..config import Config
from ..envs.agents import Users
from ..errors import HapsError
from ..estimation.vae.estimator import Vae
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..step.observations import compact
from ..step.record import Neighborhoods
from ..tasks import beamspace
from ..tasks.compact import BeamTask
from ..tasks.spaces import Spaces
from ..tasks.task import Task
from .method import Method
from .precoder import Slot
from .user_calls import PolicyError, UserCalls

Policy = Callable[[dict[str, Floats]], dict[str, Any]]
BatchedPolicy = Callable[[Floats], ArrayLike]  # on arrays [environment, user, ...]


class ObservingMethod(Method):
    """A method that sees the task's observations and nothing else."""

    takes_wrappers = True

    def __init__(self, config: Config, vae: Vae | None, task: Task) -> None:
        self.config, self.vae, self.track, self.task = config, vae, task.track, task
        self.layout = task.layout(config)

    def made_for(self, config: Config, wrappers: Sequence[Any]) -> "ObservingMethod | None":
        """Itself, to be scored under `config` and `wrappers`; None if it can only be called."""
        return None

    def choose(self, observations: Floats) -> Rows:
        """The task's actions [environment, K, ...], from its observations."""
        raise NotImplementedError

    def choose_compact(self, neighborhoods: Neighborhoods, scalars: Floats) -> Floats:
        """`choose`, for the compact task with beams, from the parts of its observation."""
        return self.choose(compact(neighborhoods, scalars))

    def choose_as(self, agents: Users, observations: Floats) -> Rows:
        """The users' checked actions, from what the `agents` of a wrapped environment observe."""
        return agents.from_array(self.choose(observations), len(observations))

    def act(self, info_state: InformationState) -> Floats | Beams:
        config, layout = self.config, self.layout
        if isinstance(layout, BeamTask):  # written out, so that a decision's time includes that
            layout.look(info_state.estimate.direction)
            chosen = self.choose_compact(layout.neighborhoods, info_state.scalars(config))
            return beamspace.full_actions(layout.neighborhoods, layout.direction, chosen)
        return layout.beams(self.choose(layout.observe(info_state)), info_state)


class _Observations(dict):
    """Remembers whose observation a policy read last, to name that agent if the policy raises."""

    last_read: str | None = None

    def __getitem__(self, agent: str) -> Floats:
        observation, self.last_read = super().__getitem__(agent), agent
        return observation

    # These views read through `__getitem__`, which a dict's own do not.
    def items(self) -> ItemsView[str, Floats]:  # type: ignore[override]
        return ItemsView(self)

    def values(self) -> ValuesView[Floats]:  # type: ignore[override]
        return ValuesView(self)

    def hint(self, error: BaseException) -> str:
        """What to add to the message of an `error` that the policy raised."""
        whose = f" while acting for {self.last_read or 'all agents at once'}"
        if isinstance(error, AttributeError) and error.obj is self and error.name in Slot._fields:
            return f"{whose}; if it is a precoder, give it as haps_env.Precoder(function)"
        if self.last_read is None and isinstance(error, AttributeError | KeyError | TypeError):
            return f"{whose}; if it takes arrays, give batched=True (--batched)"
        return whose


class UserPolicy(ObservingMethod):
    """A user's callable from observations to actions: dicts, or if it is `batched`, arrays."""

    calls: UserCalls

    def __init__(
        self,
        policy: Policy | BatchedPolicy,
        config: Config,
        vae: Vae | None,
        task: Task,
        batched: bool = False,
    ) -> None:
        super().__init__(config, vae, task)
        spaces = Spaces(self.layout.observation_space, self.layout.action_space)
        self._agents = Users(config.num_users, spaces)
        self.calls, self.takes_batches = UserCalls(policy, "policy"), batched

    def choose(self, observations: Floats) -> Rows:
        return self.choose_as(self._agents, observations)

    def choose_as(self, agents: Users, observations: Floats) -> Rows:
        if self.takes_batches:
            chosen = self.calls(observations, len(observations), _hint_for_arrays)
            with _blaming_the_policy():
                return agents.from_array(chosen, len(observations))
        seen = _Observations(zip(agents.names, observations[0], strict=True))
        chosen = self.calls(seen, hint=seen.hint)
        with _blaming_the_policy():
            return agents.from_dict(chosen)


def _hint_for_arrays(error: BaseException) -> str:
    return " on observations [environment, user, size]"


@contextmanager
def _blaming_the_policy() -> Iterator[None]:
    try:
        yield
    except HapsError as error:
        raise PolicyError(str(error)) from None
