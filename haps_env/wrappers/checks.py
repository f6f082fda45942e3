"""Checks what a user's wrapper declares, and what its hooks return."""

import inspect
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import DTypeLike

from ..envs.interface import Rows
from ..errors import HapsError
from ..tasks.action_checks import ACTION_SPACES

# What Gymnasium's vector wrappers call the hooks.
_OTHER_NAMES = {
    "observations": "observation",
    "actions": "action",
    "rewards": "reward",
}


def check_hook_names(kind: type) -> None:
    """Refuses a class with a hook under another name."""
    for name, hook in _OTHER_NAMES.items():
        method = vars(kind).get(name)
        takes_values = inspect.isfunction(method) and method.__code__.co_argcount > 1
        if takes_values and hook not in vars(kind):
            raise HapsError(f"{kind.__name__}.{name} would never be called: name it {hook}")


def checked_spaces(
    wrapper: str, spaces: Any, inner_spaces: tuple[Any, Any], has_hooks: tuple[bool, bool]
) -> tuple[Any, Any]:
    """A wrapper's argument `spaces`, as one agent's new observation and action space or None.

    Args:
        wrapper: its name.
        spaces: as it was given.
        inner_spaces: one agent's spaces in the environment that it wraps.
        has_hooks: whether it translates the observations, and the actions.
    """
    if spaces is None:
        return None, None
    if not isinstance(spaces, tuple | list) or len(spaces) != 2:
        raise HapsError(f"{wrapper}: spaces must be a pair (observation space, action space)")
    observations, actions = spaces
    if not isinstance(observations, Box | None):
        raise HapsError(f"{wrapper}: the observation space must be a Box, not {observations}")
    if actions is not None and not isinstance(actions, ACTION_SPACES):
        kinds = ", ".join(kind.__name__ for kind in ACTION_SPACES)
        raise HapsError(f"{wrapper}: the action space must be one of {kinds}, not {actions}")
    if np.any(getattr(actions, "start", 0)):
        raise HapsError(
            f"{wrapper}: {actions} must start at 0, as training libraries count choices from "
            "there; add the offset in the action hook"
        )
    hooks = "observation", "action"
    for hook, new, inner, has_hook in zip(hooks, spaces, inner_spaces, has_hooks, strict=True):
        fits = type(new) is type(inner) and new is not None and new.shape == inner.shape
        if new is not None and not has_hook and not fits:
            raise HapsError(f"{wrapper} has a new {hook} space, so it needs the hook {hook}")
    return observations, actions


def checked_result(
    wrapper: str, hook: str, result: Any, shape: tuple[int, ...], dtype: DTypeLike
) -> Rows:
    """What a hook returned, as a fresh array of finite numbers with this `shape`."""
    rows = _real_array(wrapper, hook, result)
    if rows.shape != shape:
        hint = "; pass a new size in `spaces`" if hook == "observation" else ""
        raise HapsError(f"{wrapper}.{hook} must return the shape {shape}, not {rows.shape}{hint}")
    converted = rows.astype(dtype)
    if not np.isfinite(converted if converted.dtype.kind == "f" else rows).all():
        raise HapsError(f"{wrapper}.{hook} returned a NaN or an infinity")
    return converted


def check_actions_result(wrapper: str, result: Any, batch_shape: tuple[int, int]) -> None:
    """Checks the axes [environment, user]. The inner environment checks the rest."""
    shape = _real_array(wrapper, "action", result).shape
    if shape[:2] != batch_shape:
        raise HapsError(
            f"{wrapper}.action must return a shape that starts with {batch_shape}, not {shape}"
        )


def _real_array(wrapper: str, hook: str, result: Any) -> Rows:
    rows = np.asarray(result)
    if rows.dtype.kind not in "fiub":
        found = rows.dtype if rows.ndim else type(result).__name__
        raise HapsError(f"{wrapper}.{hook} must return an array of real numbers, not {found}")
    return rows
