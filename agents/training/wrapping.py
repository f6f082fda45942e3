"""A user's wrappers around the task: what they change, and what a run records of that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete

from haps_env.config import Config
from haps_env.envs.environment import Changes, Environment
from haps_env.envs.world import World
from haps_env.errors import HapsError
from haps_env.forms.base import Form, core_of
from haps_env.forms.vector import HapsVectorEnv
from haps_env.parts.names import part_name
from haps_env.tasks.task import Task
from haps_env.wrappers import apply_wrappers


class Wrapping(NamedTuple):
    """What a run's wrappers make of one agent's spaces. A space that they keep has None here.

    Attributes:
        needed: the names of those that change observations or actions, innermost first.
        appended: how many entries follow the task's own observation, if that is all that is new.
        action_count: how many actions there are, where they are discrete.
    """

    needed: Sequence[str] = ()
    observation_shape: Sequence[int] | None = None
    appended: int = 0
    action_low: Any = None  # nested lists
    action_high: Any = None
    action_count: int | None = None

    @property
    def changes_a_space(self) -> bool:
        """If so, the task's own networks do not fit as they are."""
        spaces = self.observation_shape, self.action_low, self.action_count
        return any(space is not None for space in spaces)

    @property
    def keeps_columns(self) -> bool:
        """Whether the observation still starts with the task's own columns."""
        return self.observation_shape is None or self.appended > 0


def wrapper_flags(names: Sequence[str]) -> str:
    """The flags that give these wrappers."""
    return " ".join(f"--wrapper {name}" for name in names)


class Wrapped(NamedTuple):
    """An environment in a user's wrappers, and what they change."""

    env: Environment
    wrapping: Wrapping
    changes: Changes


def wrap(bare: Environment, wrappers: Sequence[Any]) -> Wrapped:
    """`bare` in `wrappers`, innermost first."""
    form, env, needed = HapsVectorEnv(bare), bare, []
    for wrapper in wrappers:
        form = apply_wrappers(form, [wrapper])
        if not isinstance(form, Form) or core_of(form, "training").agents.group != "user":
            raise HapsError(
                f"{part_name(wrapper)} must be a subclass of haps_env.wrappers.Wrapper that keeps "
                "the agents, since a learner needs each user's own observation and reward"
            )
        inner, env = env, core_of(form, "training")
        changes = env.changes_from(inner)
        if changes.observations or changes.actions:
            needed.append(part_name(wrapper))
    own, new = bare.spaces, env.spaces
    spaces = _observation_changes(own[0], new[0]) | _action_changes(own[1], new[1], needed)
    return Wrapped(env, Wrapping(tuple(needed), **spaces), env.changes_from(bare))


def on_trial(config: Config, task: Task, wrappers: Sequence[Any], num_envs: int = 1) -> Wrapped:
    """An environment with the spaces of `task`, to try `wrappers` on. It needs no VAE."""
    return wrap(Environment(World(config, num_envs), task), wrappers)


def _observation_changes(own: Box, new: Box) -> dict[str, Any]:
    if new == own:
        return {}
    size = own.shape[0]
    starts_with_own = (
        len(new.shape) == 1
        and np.array_equal(new.low[:size], own.low)
        and np.array_equal(new.high[:size], own.high)
    )
    appended = new.shape[0] - size if starts_with_own else 0
    return {"observation_shape": list(new.shape), "appended": appended}


def _action_changes(own: Box | Discrete, new: Any, needed: Sequence[str]) -> dict[str, Any]:
    """The task suits the learner, so the wrappers must keep its kind of action."""
    if new == own:
        return {}
    if isinstance(own, Discrete):
        if isinstance(new, Discrete) and new.start == 0:
            return {"action_count": int(new.n)}
        kind = "a Discrete space that starts at 0"
    else:
        if isinstance(new, Box) and new.dtype.kind == "f" and new.is_bounded():
            return {"action_low": new.low.tolist(), "action_high": new.high.tolist()}
        kind = "a Box of real numbers with finite bounds"
    raise HapsError(
        f"with {wrapper_flags(needed)} an agent's action space is {new}, and this learner needs "
        f"{kind}"
    )
