"""Other libraries' wrappers as one `ArrayEnv`, which notices what they change.

They can do anything, so nothing is assumed: what comes out of them is compared with what went in.
"""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box

from ..config import Config
from ..envs.chain import wrapped_by
from ..envs.interface import ArrayEnv, Native, Observed, StandIn, StepResult
from ..envs.joint import GymnasiumApi, VectorApi
from ..envs.parallel import ParallelApi
from ..simulation.beams import Beams

_PLUMBING = ("OrderEnforcing", "PassiveEnvChecker", "aec_to_parallel", "parallel_to_aec", "HapsAec")


def runs_own_loop(env: Any) -> bool:
    """Whether code from outside the package stands in the `reset` or `step` of `env`."""
    for interface in (ParallelApi, GymnasiumApi, VectorApi):
        if all(
            getattr(getattr(env, name), "__func__", None) is getattr(interface, name)
            for name in ("reset", "step")
        ):
            return False
    return True


def as_array_env(env: Any) -> ArrayEnv:
    """`env` itself where its `reset` and `step` are the package's, and otherwise a `Foreign`."""
    return Foreign(env) if runs_own_loop(env) else env


def is_plumbing(env: Any) -> bool:
    """Whether `env` is a wrapper that only checks calls or turns one form into another."""
    return type(env).__name__.startswith(_PLUMBING)


class Foreign(ArrayEnv):
    """Steps `env` through its public interface, and compares it with the `ArrayEnv` below."""

    def __init__(self, env: Any) -> None:
        self._env, names, inner = env, [type(env).__name__], env
        while not isinstance(inner, ArrayEnv):
            names.append(type(inner).__name__)
            inner = wrapped_by(inner) or env.unwrapped
        self._below, self.form = inner, inner.form
        suspects = [name for name in dict.fromkeys(names) if not name.startswith(_PLUMBING)]
        self.name = " or ".join(suspects or names[:1])
        self._observations: Native = None
        self._info: Native = None

    @property
    def config(self) -> Config:
        return self._below.config

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        self._observations, self._info = self._env.reset(seed=seed, options=options)
        return self._info

    def play(self, actions: Native) -> StepResult:
        if isinstance(actions, Beams):
            rows = actions.actions(self.config)
            self._below.stand_in = StandIn(rows, actions)
            actions = self.form.unstack(rows.copy())
        self._below.last_step = None
        try:
            self._observations, reward, terminated, truncated, self._info = self._env.step(actions)
        finally:
            self._below.stand_in = None
        given, changed_by = self._below.last_step, None
        if given:
            changed_by = given.reward_changed_by if _same(reward, given.reward) else self.name
        return StepResult(reward, terminated, truncated, self._info, changed_by)

    def observed_slots(self) -> list[Observed]:
        below, shown = self._below.observed_slots(), [self.form.stack(self._observations)]
        final = self.form.final_observations(self._info) if len(below) > 1 else None
        if final is not None:
            shown.insert(0, final)
        is_numpy = isinstance(self._observations, dict | tuple | np.ndarray)
        return [
            observed
            if is_numpy and np.array_equal(rows, observed.observations(self.config))
            else Observed(observed.info_state, rows, self.name)
            for observed, rows in zip(below[-len(shown) :], shown, strict=True)
        ]

    def present(self, info: Native) -> Native:
        return self._observations

    def observations_changed_by(self) -> str | None:
        outer, inner = (self.form.agent_spaces(env)[0] for env in (self._env, self._below))
        return self._below.observations_changed_by() if _alike(outer, inner) else self.name

    def actions_changed_by(self) -> str | None:
        outer, inner = (self.form.agent_spaces(env)[1] for env in (self._env, self._below))
        if isinstance(outer, Box) and isinstance(inner, Box) and np.isinf(outer.high).all():
            # Gymnasium's ClipAction: it leaves an action in the inner space as it is.
            outer = inner if outer.shape == inner.shape else outer
        return self._below.actions_changed_by() if _alike(outer, inner) else self.name


def _same(left: Native, right: Native) -> bool:
    if isinstance(right, dict):
        return dict(left) == right
    is_numpy = isinstance(left, int | float | list | np.ndarray | np.generic)
    return is_numpy and np.array_equal(left, right)


def _alike(left: Space[Any] | None, right: Space[Any] | None) -> bool:
    """Whether two spaces are the same but for their type of number."""
    if isinstance(left, Box) and isinstance(right, Box):
        return np.array_equal(left.low, right.low) and np.array_equal(left.high, right.high)
    return left is not None and left == right
