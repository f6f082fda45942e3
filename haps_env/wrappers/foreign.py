"""Other libraries' wrappers as one layer, which notices what they change.

They can do anything, so nothing is assumed: what comes out of them is compared with what went in.
"""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box

from ..beams import Beams
from ..config import Config
from ..envs.joint import SingleLayer, VectorLayer
from ..envs.layer import Layer, Native, Step, View
from ..envs.parallel import ParallelLayer

_INNER_NAMES = ("env", "aec_env")  # where wrappers keep what they wrap
_PLUMBING = ("OrderEnforcing", "PassiveEnvChecker", "aec_to_parallel", "parallel_to_aec", "HapsAec")


def as_layer(env: Any) -> Layer:
    """`env` itself, unless code from outside the package stands in its `reset` or `step`."""
    for interface in (ParallelLayer, SingleLayer, VectorLayer):
        if all(
            getattr(getattr(env, name), "__func__", None) is getattr(interface, name)
            for name in ("reset", "step")
        ):
            return env
    return Foreign(env)


def wrapped_by(env: Any) -> Any:
    """What a wrapper of any library wraps, or None."""
    return next((vars(env)[name] for name in _INNER_NAMES if name in vars(env)), None)


class Foreign(Layer):
    def __init__(self, env: Any) -> None:
        self._env, names, inner = env, [type(env).__name__], env
        while not isinstance(inner, Layer):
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

    def play(self, actions: Native) -> Step:
        if isinstance(actions, Beams):
            actions = self.form.unstack(actions.actions(self.config).copy())
        self._below.last_step = None
        self._observations, reward, terminated, truncated, self._info = self._env.step(actions)
        changed_by = None
        if given := self._below.last_step:
            changed_by = given.reward_changed_by if _same(reward, given.reward) else self.name
        return Step(reward, terminated, truncated, self._info, changed_by)

    def views(self) -> list[View]:
        below, shown = self._below.views(), [self.form.stack(self._observations)]
        if len(below) > 1 and (final := self.form.final_observations(self._info)) is not None:
            shown.insert(0, final)
        is_numpy = isinstance(self._observations, dict | np.ndarray)
        return [
            view
            if is_numpy and np.array_equal(rows, view.observations(self.config))
            else View(view.sight, rows, self.name)
            for view, rows in zip(below[-len(shown) :], shown, strict=True)
        ]

    def present(self, info: Native) -> Native:
        return self._observations

    def observations_changed_by(self) -> str | None:
        outer, inner = (self.form.agent_spaces(it)[0] for it in (self._env, self._below))
        return self._below.observations_changed_by() if _alike(outer, inner) else self.name

    def actions_changed_by(self) -> str | None:
        outer, inner = (self.form.agent_spaces(it)[1] for it in (self._env, self._below))
        if isinstance(outer, Box) and isinstance(inner, Box) and np.isinf(outer.high).all():
            # Gymnasium's ClipAction: it leaves an action in the inner space as it is.
            outer = inner if outer.shape == inner.shape else outer
        return self._below.actions_changed_by() if _alike(outer, inner) else self.name


def _same(left: Native, right: Native) -> bool:
    if isinstance(right, dict):
        return dict(left) == right
    return isinstance(left, int | float | np.ndarray | np.generic) and np.array_equal(left, right)


def _alike(left: Space[Any] | None, right: Space[Any] | None) -> bool:
    """Whether two spaces are the same but for their type of number."""
    if isinstance(left, Box) and isinstance(right, Box):
        return np.array_equal(left.low, right.low) and np.array_equal(left.high, right.high)
    return left is not None and left == right
