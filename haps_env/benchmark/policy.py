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
from ..physics.fleet import ONE_PLATFORM, Fleet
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
from .views import deciders, merged_arrays, merged_dicts, views

Policy = Callable[[dict[str, Floats]], dict[str, Any]]
BatchedPolicy = Callable[[Floats], ArrayLike]  # on arrays [environment, user, ...]


class ObservingMethod(Method):
    """A method that sees the task's observations and nothing else."""

    takes_wrappers = True

    def __init__(self, config: Config, vae: Vae | None, task: Task) -> None:
        self.config, self.vae, self.track, self.task = config, vae, task.track, task
        self.layout = task.layout(config)
        spaces = Spaces(self.layout.observation_space, self.layout.action_space)
        self._agents = Users(config.num_users, spaces)

    def made_for(self, config: Config, wrappers: Sequence[Any]) -> "ObservingMethod | None":
        """Itself, to be scored under `config` and `wrappers`; None if it can only be called."""
        return None

    def choose(self, observations: Floats) -> Rows:
        """The task's actions [environment, K, ...], from one decider's view."""
        raise NotImplementedError

    def choose_compact(self, neighborhoods: Neighborhoods, scalars: Floats) -> Floats:
        """`choose`, for the compact task with beams, from the parts of its observation."""
        return self.choose_as(self._agents, compact(neighborhoods, scalars), ONE_PLATFORM)

    def choose_as(self, agents: Users, observations: Floats, fleet: Fleet) -> Rows:
        """The users' checked actions, from what the environment's `agents` observe."""
        count, decider_of = deciders(self.scope, agents, fleet)
        answers = [self.choose(view) for view in views(count, decider_of, observations)]
        chosen = merged_arrays(answers, decider_of, observations.shape[:2])
        return agents.from_array(chosen, len(observations))

    def act(self, info_state: InformationState) -> Floats | Beams:
        config, layout = self.config, self.layout
        if isinstance(layout, BeamTask):  # written out, so that a decision's time includes that
            layout.look(info_state.estimate.direction)
            chosen = self.choose_compact(layout.neighborhoods, info_state.scalars(config))
            return beamspace.full_actions(layout.neighborhoods, layout.direction, chosen)
        chosen = self.choose_as(self._agents, layout.observe(info_state), info_state.fleet)
        return layout.beams(chosen, info_state)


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
        self.calls, self.takes_batches = UserCalls(policy, "policy"), batched

    def choose_as(self, agents: Users, observations: Floats, fleet: Fleet) -> Rows:
        count, decider_of = deciders(self.scope, agents, fleet)
        self.calls.split_among(count)
        shown = views(count, decider_of, observations)
        answers = [self._answer(decider, view, agents) for decider, view in enumerate(shown)]
        with _blaming_the_policy():
            if not self.takes_batches:
                return agents.from_dict(merged_dicts(answers, decider_of, agents.names))
            chosen = merged_arrays(answers, decider_of, observations.shape[:2])
            return agents.from_array(chosen, len(observations))

    def _answer(self, decider: int, view: Floats, agents: Users) -> Any:
        if self.takes_batches:
            return self.calls(view, len(view), _hint_for_arrays, decider)
        seen = _Observations(zip(agents.names, view[0], strict=True))
        return self.calls(seen, hint=seen.hint, decider=decider)


def _hint_for_arrays(error: BaseException) -> str:
    return " on observations [environment, user, size]"


@contextmanager
def _blaming_the_policy() -> Iterator[None]:
    try:
        yield
    except HapsError as error:
        raise PolicyError(str(error)) from None
