"""What the environment and its wrappers say to each other, below the libraries' interfaces.

Between two layers an observation stays a `Sight`, and a compact action stays `Beams`. Only the
outermost layer packs them into the arrays or dicts of its `Form`.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple

from gymnasium import Space
from numpy.typing import NDArray

from ..action_checks import AgentSpace
from ..arrays import Floats
from ..config import Config
from ..sight import Sight

Rows = NDArray[Any]  # [environment, user, ...]
Native = Any  # as the form's library has it: a dict by agent, an array or a number


class View(NamedTuple):
    """What a layer shows of one slot."""

    sight: Sight
    rows: Rows | None = None  # the observations, if a wrapper has replaced the sight's own
    changed_by: str | None = None  # that wrapper

    def observations(self, config: Config) -> Rows:
        """A fresh array."""
        return self.sight.observations(config) if self.rows is None else self.rows.copy()


class Step(NamedTuple):
    """What `step` returns, but for the observations."""

    reward: Native
    terminated: Native
    truncated: Native
    info: Native
    reward_changed_by: str | None = None  # a wrapper of another library, if one did that


class Form(ABC):
    """Translates between rows and one library's layout."""

    @abstractmethod
    def stack(self, values: Native) -> Rows: ...

    @abstractmethod
    def unstack(self, rows: Rows) -> Native: ...

    @abstractmethod
    def actions(self, actions: Native, space: AgentSpace, finite: bool = True) -> Rows:
        """Checked actions. Without `finite`, the caller looks for NaNs."""

    @abstractmethod
    def agent_spaces(self, env: Any) -> tuple[Space[Any] | None, Space[Any] | None]:
        """One agent's observation and action space; None for one that is not laid out by agent."""

    @abstractmethod
    def rewards(self, step: Step) -> Floats | None:
        """Each agent's reward, or None if a wrapper has left only the team's."""

    @abstractmethod
    def with_rewards(self, step: Step, rewards: Floats) -> Step: ...

    @abstractmethod
    def with_team_reward(self, step: Step) -> Step: ...

    def final_observations(self, info: Native) -> Rows | None:
        """The ended episodes' last observations, in a form that resets in the same step."""
        return None

    def put_final_observations(self, info: Native, rows: Rows) -> None:
        raise NotImplementedError


class Layer(ABC):
    form: Form
    last_step: Step | None = None  # what the public `step` last returned

    @property
    @abstractmethod
    def config(self) -> Config: ...

    @abstractmethod
    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        """Resets, and returns the info."""

    @abstractmethod
    def play(self, actions: Native) -> Step:
        """Steps, with the form's actions or with `Beams`."""

    @abstractmethod
    def views(self) -> list[View]:
        """The current slot's view. After a reset in the same step, the ended one's comes first."""

    def present(self, info: Native) -> Native:
        """The observations, in the form's layout. The final ones go into `info`."""
        *final, current = self.views()
        if final:
            self.form.put_final_observations(info, final[0].observations(self.config))
        return self.form.unstack(current.observations(self.config))

    def observations_changed_by(self) -> str | None:
        """A wrapper that is known to give other observations than a `Sight`'s own."""
        return None

    def actions_changed_by(self) -> str | None:
        """A wrapper that is known to take other actions than the full task's."""
        return None

    def _public_reset(self, seed: Native, options: dict[str, Any] | None) -> tuple[Native, Native]:
        info = self.begin(seed, options)
        return self.present(info), info

    def _public_step(self, actions: Native) -> tuple[Native, Native, Native, Native, Native]:
        reward, terminated, truncated, info, changed_by = self.play(actions)
        self.last_step = Step(copy(reward), None, None, None, changed_by)
        return self.present(info), reward, terminated, truncated, info
