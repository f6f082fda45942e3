"""Calls a wrapper's hooks in each reset and step."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import AECEnv
from pettingzoo.utils.conversions import aec_to_parallel_wrapper

from ..envs.aec import HapsAecEnv
from ..envs.chain import ForwardsAttributes, inward
from ..envs.core import copied
from ..envs.interface import ArrayEnv, Native, Observed, Rows, StepResult
from ..envs.parallel import ParallelApi
from ..errors import HapsError, NotResetError
from ..simulation.beams import Beams
from ..tasks.action_checks import ACTION_SPACES, AgentSpace
from . import checks
from .attach import Attached, blank_wrapper, interface_for
from .changes import Changes, class_changes, own_names
from .foreign import as_array_env
from .spec import WrapperCall

HOOKS = ("start_episode", "observation", "action", "reward")


class HookRunner(ForwardsAttributes, ArrayEnv):
    """All of a `Wrapper` but its hooks.

    The package's own wrappers also override `_see`, `_act` and `_rewarded`, which stand around the
    hooks and work on the estimate and the beams.

    Attributes:
        call: how the wrapper was made.
        in_spec: false where the spec's own arguments make this wrapper.
    """

    env: Any
    call: WrapperCall
    in_spec = True
    _changes_without_hooks: ClassVar[Changes] = Changes()
    _gives_masks: ClassVar[bool] = False
    _is_in_reward = False

    def __init_subclass__(cls) -> None:
        checks.check_hook_names(cls)

    def __new__(cls, env: Any, *args: Any, **kwargs: Any) -> Any:
        kind: Any = cls.__bases__[0] if issubclass(cls, Attached) else cls
        if isinstance(env, AECEnv) and isinstance(env.unwrapped, ParallelApi):
            parallel = env.env if type(env) is HapsAecEnv else aec_to_parallel_wrapper(env)
            return HapsAecEnv(kind(parallel, *args, **kwargs))
        made = blank_wrapper(kind, interface_for(env, kind.__name__))
        made.call = WrapperCall.of_call(kind, args, kwargs)
        made._made_from = env, args, kwargs
        return made

    def _wrap(self, env: Any, spaces: tuple[Box | None, AgentSpace | None] | None) -> None:
        earlier = vars(self).keys() - {"call", "_made_from"}
        self.env, self._core, self._inner = env, env.unwrapped, as_array_env(env)
        self.form = self._core.form
        self._batch_shape = getattr(self._core, "num_envs", 1), self._core.config.num_users
        self.batch_shape = self._batch_shape
        own = own_names(type(self))
        self._hooks = frozenset(own.intersection(HOOKS))
        self._observes = bool(own & {"observation", "start_episode", "_see"})
        self._acts = bool(own & {"action", "_act"})
        self._observed_slots: list[Observed] = []
        inner_observations, self._inner_actions = inner_spaces = agent_spaces(env)
        observations, actions = checks.checked_spaces(
            type(self).__name__, spaces, inner_spaces, (self._observes, self._acts)
        )
        self._agent_observations = observations or inner_observations
        self._agent_actions = actions or self._inner_actions
        self._clips = isinstance(actions, Box)
        if self._observes and not isinstance(inner_observations, Box):
            culprit = self._inner.observations_changed_by()
            raise self._wrong_order("an array for each agent", culprit)
        if self._acts and not isinstance(self._inner_actions, ACTION_SPACES):
            raise self._wrong_order("an action for each agent", self._inner.actions_changed_by())
        if self._acts and has_masks(env):
            raise HapsError(
                f"{type(self).__name__} changes actions, and the masks would not follow: leave out "
                "masks=True"
            )
        self._attach(observations, actions)
        later = {"_runner_attributes", "in_spec", "last_step", "stand_in"}
        self._runner_attributes = (vars(self).keys() - earlier) | later

    @property
    def max_cycles(self) -> int:
        return self._core.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self._core.max_cycles = slots

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        info = self._inner.begin(int(seed) if isinstance(seed, np.integer) else seed, options)
        self._look()
        return info

    def play(self, actions: Native) -> StepResult:
        core = self._core
        slots_before = core.slots_played
        if not self._acts:
            step = self._inner.play(actions)
        elif core.running:
            self.observed_slots()  # this wrapper must have been reset too
            if not isinstance(actions, Beams):
                actions = self.form.actions(actions, self._agent_actions)
            step = self._act(actions)
        else:  # the step only resets, or is refused: its actions do not count
            space = self._inner_actions
            idle = np.zeros(self._batch_shape + space.shape, space.dtype)
            step = self._inner.play(self.form.unstack(idle))
        if core.slots_played > slots_before + 1 and "reward" in self._hooks:
            raise self._wrong_order("to reward each slot", None)
        if core.played:
            step = self._rewarded(step)
        self._look()
        return step

    def observed_slots(self) -> list[Observed]:
        if not self._observes:
            return self._inner.observed_slots()
        if not self._observed_slots:
            raise NotResetError
        return self._observed_slots

    def present(self, info: Native) -> Native:
        return super().present(info) if self._observes else self._inner.present(info)

    def observations_changed_by(self) -> str | None:
        if "observation" in self._hooks:
            return type(self).__name__
        return self._inner.observations_changed_by()

    def actions_changed_by(self) -> str | None:
        if class_changes(type(self)).actions:
            return type(self).__name__
        return self._inner.actions_changed_by()

    def _look(self) -> None:
        if self._observes:
            self._observed_slots[:] = map(self._see, self._inner.observed_slots())

    def _see(self, observed: Observed) -> Observed:
        if observed.info_state.slot == 0:
            self.start_episode()
        if "observation" not in self._hooks:
            return observed
        space, name = self._agent_observations, type(self).__name__
        rows = self.observation(
            observed.observations(self.config), copied(observed.info_state.known)
        )
        shape = self._batch_shape + space.shape
        rows = checks.checked_result(name, "observation", rows, shape, space.dtype)
        return Observed(observed.info_state, rows, name)

    def _act(self, actions: Rows) -> StepResult:
        space = self._agent_actions
        own = actions.clip(space.low, space.high) if self._clips else actions.copy()
        rows = self.action(own)
        checks.check_actions_result(type(self).__name__, rows, self._batch_shape)
        return self._inner.play(self.form.unstack(np.asarray(rows)))

    def _rewarded(self, step: StepResult) -> StepResult:
        if "reward" not in self._hooks:
            return step
        rewards = self.form.rewards(step)
        if rewards is None:
            raise self._wrong_order("each agent's own reward", step.reward_changed_by)
        self._is_in_reward = True
        try:
            changed = self.reward(rewards.copy(), self._core.played.info())
        finally:
            del self._is_in_reward
        changed = checks.checked_result(
            type(self).__name__, "reward", changed, rewards.shape, float
        )
        return self.form.with_rewards(step, changed)

    def _wrong_order(self, need: str, culprit: str | None) -> HapsError:
        culprit = culprit or getattr(self._inner, "name", type(self.env).__name__)
        return HapsError(f"{type(self).__name__} needs {need}: apply it before {culprit}")

    def _check_new_attribute(self, name: str, value: Any) -> None:
        if name in HOOKS and callable(value) and name not in own_names(type(self)):
            raise HapsError(f"{name} is a hook, and would never be called: define it in a subclass")

    def __reduce__(self) -> tuple[Any, ...]:
        return blank_wrapper, type(self).__bases__, self.__dict__

    def __getattr__(self, name: str) -> Any:
        if "env" not in vars(self) and not name.startswith("__"):
            raise AttributeError(f"{name}: {type(self).__name__} must call super().__init__(env)")
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.env, name)


def has_masks(env: Any) -> bool:
    """Whether `env` was made with `masks=True`."""
    return any(isinstance(inner, HookRunner) and inner._gives_masks for inner in inward(env))


def agent_spaces(env: Any) -> tuple[Any, Any]:
    """One agent's observation space and action space.

    Args:
        env: any form of the environment, in any wrappers.
    """
    observations, actions = env.unwrapped.form.agent_spaces(env)
    # A joint space does not always show how it was laid out, but the wrapper that made it knows.
    own = next((inner for inner in inward(env) if isinstance(inner, HookRunner)), None)
    if own and observations is None and env.observation_space == own.observation_space:
        observations = own._agent_observations
    if own and actions is None and env.action_space == own.action_space:
        actions = own._agent_actions
    return observations, actions
