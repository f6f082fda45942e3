"""Checks actions, and names the agent whose action is at fault."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike, NDArray

from .arrays import Floats, Ints
from .beams import SAFE_ENERGY
from .errors import HapsError

AgentSpace = Box | Discrete


def _numbers(values: ArrayLike, shape: tuple[int, ...], whose: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise HapsError(f"{whose} must be an array of shape {shape}: {error}") from None
    if array.dtype.kind not in "fiub":
        raise HapsError(f"{whose} must be real numbers of shape {shape}, not {array.dtype}")
    if array.shape != shape:
        raise HapsError(f"{whose} must have the shape {shape}, not {array.shape}")
    return array


def _first_agent(faulty: NDArray[np.bool_]) -> str:
    """The first agent at fault, for `faulty` [K] or [environment, K]."""
    *env, user = np.argwhere(faulty)[0]
    return f"user_{user}" + (f" in environment {env[0]}" if env and len(faulty) > 1 else "")


def _not_finite(agent: str) -> HapsError:
    return HapsError(f"the action of {agent} has a NaN or an infinity")


def check_action(agent: str, action: ArrayLike, size: int) -> Floats:
    array = _numbers(action, (size,), f"the action of {agent}")
    if not np.isfinite(array).all():
        raise _not_finite(agent)
    return array


def is_moderate(actions: Floats) -> bool:
    """Whether the actions are too small to overflow float32. Refuses any that are not finite."""
    # A bounded sum of squares is the fastest proof that every entry is finite.
    if float(np.vdot(actions, actions)) < SAFE_ENERGY[1]:
        return True
    if not (finite := np.isfinite(actions)).all():
        raise _not_finite(_first_agent(np.asarray(~finite.all(-1))))
    return False


def shaped_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """`actions` as an array [K, size] or [environment, K, size], whatever its values."""
    return _numbers(actions, shape, "the actions, a row for each agent from user_0 on,")


def check_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """`shaped_actions`, all finite."""
    array = shaped_actions(actions, shape)
    is_moderate(array)
    return array


def _choices(values: ArrayLike, shape: tuple[int, ...], count: int, agent: str | None) -> Ints:
    """Whole numbers below `count`. Some libraries give each in an array of one."""
    whose = f"the action of {agent}" if agent else "the actions, one for each agent,"
    try:
        array = _numbers(values, (*shape, 1), whose)[..., 0]
    except HapsError:
        array = _numbers(values, shape, whose)
    faulty = ~((array >= 0) & (array < count) & (array == np.trunc(array + 0)))
    if faulty.any():
        raise HapsError(
            f"the action of {agent or _first_agent(faulty)} is {array[faulty][0]}: "
            f"it must be a whole number from 0 to {count - 1}"
        )
    return array.astype(int)


def check_one(agent: str, action: ArrayLike, space: AgentSpace) -> NDArray[Any]:
    """One agent's action for `space`."""
    if isinstance(space, Discrete):
        return _choices(action, (), int(space.n), agent)
    return check_action(agent, action, *space.shape)


def check_all(
    actions: ArrayLike, leading: tuple[int, ...], space: AgentSpace, finite: bool = True
) -> NDArray[Any]:
    """Actions [*leading, ...] for `space`. Without `finite`, the caller looks for NaNs."""
    if isinstance(space, Discrete):
        return _choices(actions, leading, int(space.n), None)
    return (check_actions if finite else shaped_actions)(actions, (*leading, *space.shape))


def _stack(
    actions: object,
    agents: Sequence[str],
    together: Callable[[list[Any]], NDArray[Any]],
    alone: Callable[[str, Any], NDArray[Any]],
) -> NDArray[Any]:
    if not isinstance(actions, dict) and not isinstance(actions, Mapping):
        raise HapsError(f"actions must be a dict with the keys {agents[0]} to {agents[-1]}")
    try:
        if len(actions) == len(agents):
            return together([actions[agent] for agent in agents])
    except (KeyError, HapsError):
        pass  # the slower walk below finds whose fault it is
    rows = []
    for agent in agents:
        if agent not in actions:
            raise HapsError(f"the action of {agent} is missing")
        rows.append(alone(agent, actions[agent]))
    for stranger in (name for name in actions if name not in agents):
        raise HapsError(f"there is an action for {stranger!r}, which is not an agent")
    return np.array(rows)


def stack_actions(
    actions: object, agents: Sequence[str], size: int, check: Callable[..., Floats] = check_actions
) -> Floats:
    """A dict of actions as an array [K, size] that has passed `check`."""
    return _stack(
        actions,
        agents,
        lambda rows: check(rows, (len(agents), size)),
        lambda agent, action: check_action(agent, action, size),
    )


def check_dict(
    actions: object, agents: Sequence[str], space: AgentSpace, finite: bool = True
) -> NDArray[Any]:
    """`check_all`, for a dict of actions."""
    return _stack(
        actions,
        agents,
        lambda rows: check_all(rows, (len(agents),), space, finite),
        lambda agent, action: check_one(agent, action, space),
    )
