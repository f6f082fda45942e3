"""The base class of wrappers: written once, on arrays, they fit every form of the environment."""

from functools import cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import VectorEnv, VectorWrapper
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import aec_to_parallel_wrapper

from ..action_checks import AgentSpace
from ..arrays import Floats
from ..beams import Beams
from ..config import Config
from ..envs.aec import HapsAecEnv
from ..envs.core import Core
from ..envs.joint import SingleLayer, VectorLayer, set_joint_spaces
from ..envs.layer import Layer, Native, Rows, Step, View
from ..envs.parallel import ParallelLayer
from ..errors import HapsError, NotResetError
from ..knowledge import Knowledge
from .foreign import as_layer, wrapped_by
from .recipe import Recipe


class Wrapper(Layer):
    """Override any of `observation`, `action`, `reward` and `start_episode`.

    They work on arrays [environment, user, ...] in every form. An instance is also what it wraps:
    a PettingZoo `ParallelEnv`, a Gymnasium `Env` or a `VectorEnv`. Around the turn-based form, the
    result is a turn-based environment with the wrapper as its `env`.

    Args:
        env: an environment of this package, in any wrappers.
        spaces: one agent's observation and action space, if the wrapper changes them. None in
            either place keeps that one. `agent_spaces(env)` gives those of `env`.

    Examples:
        >>> import haps_env
        >>> class RateReward(Wrapper):
        ...     def reward(self, rewards, info):
        ...         return info["rate_mbps"] / 100
        >>> env = RateReward(haps_env.parallel_env("small"))
    """

    env: Any
    recipe: Recipe
    in_spec = True  # false where the spec's own arguments make this wrapper

    def __init_subclass__(cls) -> None:
        for name, hook in (("_observe", "observation"), ("_reward", "reward")):
            if name in vars(cls):
                raise HapsError(f"{cls.__name__}.{name} would never be called: name it {hook}")

    def __new__(cls, env: Any, *args: Any, **kwargs: Any) -> Any:
        kind = cls.__bases__[0] if issubclass(cls, _Attached) else cls
        core = getattr(env, "unwrapped", None)
        if isinstance(core, ParallelLayer) and isinstance(env, AECEnv):
            parallel = env.env if type(env) is HapsAecEnv else aec_to_parallel_wrapper(env)
            return HapsAecEnv(kind(parallel, *args, **kwargs))
        for interface, attached in _ATTACHED.items():
            if (
                isinstance(core, Core)
                and isinstance(core, interface)
                and isinstance(env, interface)
            ):
                made = _blank(kind, attached)
                made.recipe = Recipe.of_call(kind, args, kwargs)
                return made
        raise HapsError(
            f"{cls.__name__} wraps an environment of haps_env, not {type(env).__name__}; "
            "apply it before anything that joins environments or turns them into another form"
        )

    def __init__(
        self, env: Any, spaces: tuple[Box | None, AgentSpace | None] | None = None
    ) -> None:
        self.env, self._core, self._inner = env, env.unwrapped, as_layer(env)
        self.form = self._core.form
        self._observes = self._overrides("observation", "start_episode", "_see")
        self._acts = self._overrides("action", "_act")
        self._views: list[View] = []
        new_observations, new_actions = spaces or (None, None)
        inner_observations, self._inner_actions = self.form.agent_spaces(env)
        self._agent_observations = new_observations or inner_observations
        self._agent_actions = new_actions or self._inner_actions
        if self._observes and not isinstance(inner_observations, Box):
            raise self._wrong_order(
                "an array for each agent", self._inner.observations_changed_by()
            )
        if self._acts and not isinstance(self._inner_actions, Box | Discrete):
            raise self._wrong_order("an action for each agent", self._inner.actions_changed_by())
        self._attach(new_observations, new_actions)

    def start_episode(self) -> None:
        """Called before each episode's first `observation`, in all environments at once."""

    def observation(self, observations: Rows, known: Knowledge) -> Rows:
        """The observations to pass on.

        Args:
            observations: [environment, user, size], yours to change.
            known: what the platform knows in this slot.
        """
        return observations

    def action(self, actions: Rows) -> Rows:
        """The inner environment's actions.

        Args:
            actions: [environment, user, ...], checked against this wrapper's space.
        """
        return actions

    def reward(self, rewards: Floats, info: dict[str, Floats]) -> Floats:
        """The rewards to pass on.

        Args:
            rewards: [environment, user], each agent's own.
            info: the slot's infos, such as `sinr` and `power_w`, each [environment, user].
        """
        return rewards

    @property
    def config(self) -> Config:
        """The environment's settings."""
        return self.env.unwrapped.config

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

    def play(self, actions: Native) -> Step:
        slots_before = self._core.slots_played
        if self._acts and self._core.running:
            self.views()  # this wrapper must have been reset too
            if not isinstance(actions, Beams):
                actions = self.form.actions(actions, self._agent_actions)
            step = self._act(actions)
        elif self._acts:  # the step only resets, or is refused: its actions do not count
            shape = getattr(self._core, "num_envs", 1), self.config.num_users
            space = self._inner_actions
            step = self._inner.play(self.form.unstack(np.zeros(shape + space.shape, space.dtype)))
        else:
            step = self._inner.play(actions)
        if self._core.slots_played > slots_before + 1 and self._overrides("reward"):
            raise self._wrong_order("to reward each slot", None)
        if self._core.played:
            step = self._rewarded(step)
        self._look()
        return step

    def views(self) -> list[View]:
        if not self._observes:
            return self._inner.views()
        if not self._views:
            raise NotResetError
        return self._views

    def present(self, info: Native) -> Native:
        return super().present(info) if self._observes else self._inner.present(info)

    def observations_changed_by(self) -> str | None:
        changes = self._overrides("observation")
        return type(self).__name__ if changes else self._inner.observations_changed_by()

    def actions_changed_by(self) -> str | None:
        return (
            type(self).__name__ if self._overrides("action") else self._inner.actions_changed_by()
        )

    def _look(self) -> None:
        if self._observes:
            self._views = [self._see(view) for view in self._inner.views()]

    def _see(self, view: View) -> View:
        if view.sight.slot == 0:
            self.start_episode()
        if not self._overrides("observation"):
            return view
        space, known = self._agent_observations, view.sight.known
        rows = np.array(self.observation(view.observations(self.config), known), space.dtype)
        self._check_result("observation", rows, known.gain.shape + space.shape)
        return View(view.sight, rows, type(self).__name__)

    def _act(self, actions: Rows) -> Step:
        return self._inner.play(self.form.unstack(np.asarray(self.action(actions.copy()))))

    def _rewarded(self, step: Step) -> Step:
        if not self._overrides("reward"):
            return step
        if (rewards := self.form.rewards(step)) is None:
            raise self._wrong_order("each agent's own reward", step.reward_changed_by)
        changed = np.array(self.reward(rewards.copy(), self._core.played.info()), float)
        self._check_result("reward", changed, rewards.shape)
        return self.form.with_rewards(step, changed)

    def _check_result(self, hook: str, rows: Rows, shape: tuple[int, ...]) -> None:
        whose = f"{type(self).__name__}.{hook}"
        if rows.shape != shape:
            hint = "; pass a new size in `spaces`" * (hook == "observation")
            raise HapsError(f"{whose} must return the shape {shape}, not {rows.shape}{hint}")
        if not np.isfinite(rows).all():
            raise HapsError(f"{whose} returned a NaN or an infinity")

    def _wrong_order(self, need: str, culprit: str | None) -> HapsError:
        culprit = culprit or getattr(self._inner, "name", type(self.env).__name__)
        return HapsError(f"{type(self).__name__} needs {need}: apply it before {culprit}")

    def _inner_reward_wrapper(self) -> str | None:
        """The name of a wrapper of this package, inside this one, that changes the reward."""
        inner = self.env
        while inner is not None:
            if isinstance(inner, Wrapper) and inner._overrides("reward", "_rewarded"):
                return type(inner).__name__
            inner = wrapped_by(inner)
        return None

    def _overrides(self, *hooks: str) -> bool:
        return any(getattr(type(self), hook) is not getattr(Wrapper, hook) for hook in hooks)

    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        """Takes on the interface of `env`, with these spaces."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, type(self).__bases__, self.__dict__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)


def agent_spaces(env: Any) -> tuple[Any, Any]:
    """One agent's observation space and action space.

    Args:
        env: any form of the environment, in any wrappers.
    """
    return env.unwrapped.form.agent_spaces(env)


class _Attached(Wrapper):
    """A wrapper's second base class, which gives it the interface of what it wraps."""


class _OnParallel(_Attached, ParallelLayer):
    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        env = self.env
        self.possible_agents, self.metadata = env.possible_agents, env.metadata
        self.observation_spaces = {it: env.observation_space(it) for it in env.possible_agents}
        self.action_spaces = {it: env.action_space(it) for it in env.possible_agents}
        if self._observes:
            self._set_observation_space(self._agent_observations)
        if actions:
            self._set_action_space(actions)

    def state(self) -> Rows:
        return super().state() if self._observes else self.env.state()

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    @property
    def unwrapped(self) -> Any:
        return self._core


class _OnSingle(_Attached, SingleLayer, gymnasium.Wrapper):
    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        gymnasium.Wrapper.__init__(self, self.env)
        set_joint_spaces(self, self.config.num_users, observations, actions)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        spec = self.env.spec
        return self.recipe.added_to(spec) if spec and self.in_spec else spec


class _OnVector(_Attached, VectorLayer, VectorWrapper):
    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        VectorWrapper.__init__(self, self.env)
        set_joint_spaces(self, self.config.num_users, observations, actions)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        spec = self.env.spec
        return self.recipe.added_to_vector(spec) if spec and self.in_spec else spec


_ATTACHED: dict[type, type[_Attached]] = {
    ParallelEnv: _OnParallel,
    gymnasium.Env: _OnSingle,
    VectorEnv: _OnVector,
}


@cache
def _combined(kind: type, attached: type) -> type:
    # The libraries tell forms apart by class, so each pair needs a class of its own.
    return type(kind.__name__, (kind, attached), {"__module__": kind.__module__})


def _blank(kind: type, attached: type) -> Any:
    return object.__new__(_combined(kind, attached))
