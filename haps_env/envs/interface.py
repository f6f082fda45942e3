"""What the environment and its wrappers say to each other, below the libraries' interfaces.

Between two wrappers an observation stays an `InformationState`, and a compact action stays `Beams`.
Only the outermost one packs them into the arrays or dicts of its `Form`.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space
from numpy.typing import NDArray

from ..config import Config
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..support.arrays import Floats
from ..tasks.action_checks import AgentSpace
from ..tasks.observations import full_observation
from ..tasks.state import critic_values

Rows = NDArray[Any]  # [environment, user, ...]
Native = Any  # as the form's library has it: a dict by agent, an array or a number


class Observed(NamedTuple):
    """What an environment or a wrapper shows of one slot."""

    info_state: InformationState
    rows: Rows | None = None  # the observations, if a wrapper has replaced the full task's
    changed_by: str | None = None  # that wrapper

    def observations(self, config: Config) -> Rows:
        """A fresh array [environment, user, ...]."""
        return full_observation(config, self.info_state) if self.rows is None else self.rows.copy()


class StepResult(NamedTuple):
    """What `step` returns, but for the observations."""

    reward: Native
    terminated: Native
    truncated: Native
    info: Native
    reward_changed_by: str | None = None  # a wrapper of another library, if one did that


class StandIn(NamedTuple):
    """Full actions [environment, user, 2M + 1] that take `beams` through another library's wrapper.

    A gate cannot ask for every power, so the beams themselves are played if the actions arrive.
    """

    actions: Rows
    beams: Beams

    def restored(self, form: "Form", arrived: Native) -> Native:
        """The beams, or what has `arrived` if a wrapper has changed the actions."""
        rows = form.stack(arrived)
        unchanged = rows.shape == self.actions.shape and np.allclose(rows, self.actions)
        return self.beams if unchanged else arrived


class Form(ABC):
    """Translates between rows and one library's layout."""

    is_batch = False  # it keeps the environment axis

    @abstractmethod
    def stack(self, values: Native) -> Rows:
        """Observations or actions as an array [environment, user, ...]."""

    @abstractmethod
    def unstack(self, rows: Rows) -> Native:
        """The reverse of `stack`."""

    @abstractmethod
    def actions(self, actions: Native, space: AgentSpace, finite: bool = True) -> Rows:
        """Checked actions. Without `finite`, the caller looks for NaNs."""

    @abstractmethod
    def agent_spaces(self, env: Any) -> tuple[Space[Any] | None, Space[Any] | None]:
        """One agent's observation and action space; None for one that is not laid out by agent."""

    @abstractmethod
    def rewards(self, step: StepResult) -> Floats | None:
        """Each agent's reward, or None if a wrapper has left only the team's."""

    @abstractmethod
    def with_rewards(self, step: StepResult, rewards: Floats) -> StepResult:
        """`step` with these rewards [environment, user]."""

    @abstractmethod
    def with_team_reward(self, step: StepResult) -> StepResult:
        """`step` with the agents' mean as each agent's reward."""

    def put_info(self, info: Native, key: str, rows: Rows) -> None:
        """Adds `rows` [environment, user, ...] to an `info` of the environment's own."""
        info[key] = rows[0]

    def final_observations(self, info: Native) -> Rows | None:
        """The ended episodes' last observations, in a form that resets in the same step."""
        return None

    def put_final_observations(self, info: Native, rows: Rows) -> None:
        """Writes what `final_observations` reads."""
        raise NotImplementedError


class ArrayEnv(ABC):
    """An environment or a wrapper, as the next wrapper outside it sees it."""

    form: Form
    unwrapped: Any
    stand_in: StandIn | None = None  # while another library's wrapper passes beams on
    last_step: StepResult | None = None  # what the public `step` last returned

    @property
    @abstractmethod
    def config(self) -> Config:
        """The environment's settings."""

    @abstractmethod
    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        """Resets, and returns the info."""

    @abstractmethod
    def play(self, actions: Native) -> StepResult:
        """Steps, with the form's actions or with `Beams`."""

    @abstractmethod
    def observed_slots(self) -> list[Observed]:
        """The current slot. After a reset in the same step, the ended episode's comes first."""

    def present(self, info: Native) -> Native:
        """The observations, in the form's layout. The final ones go into `info`."""
        *final, current = self.observed_slots()
        if final:
            self.form.put_final_observations(info, final[0].observations(self.config))
        return self.form.unstack(current.observations(self.config))

    def state(self) -> Rows:
        """All agents' observations in a flat array, and with `state="full"` what a critic adds."""
        observed, core = self.observed_slots()[-1], self.unwrapped
        rows = observed.observations(self.config)
        states = rows.reshape(len(rows), -1)
        if core.state_kind == "full":
            more = critic_values(self.config, observed.info_state, core.simulator.truth())
            states = np.concatenate([states, more], axis=-1)
        return states if self.form.is_batch else states[0]

    def observations_changed_by(self) -> str | None:
        """A wrapper that is known to give other observations than the full task's."""
        return None

    def actions_changed_by(self) -> str | None:
        """A wrapper that is known to take other actions than the full task's."""
        return None

    def _public_reset(self, seed: Native, options: dict[str, Any] | None) -> tuple[Native, Native]:
        info = self.begin(seed, options)
        return self.present(info), info

    def _public_step(self, actions: Native) -> tuple[Native, Native, Native, Native, Native]:
        if self.stand_in:
            actions = self.stand_in.restored(self.form, actions)
        reward, terminated, truncated, info, changed_by = self.play(actions)
        self.last_step = StepResult(copy(reward), None, None, None, changed_by)
        return self.present(info), reward, terminated, truncated, info
