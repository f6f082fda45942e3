"""Checks actions, and names the agent whose action is at fault."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete
from numpy.typing import ArrayLike

from ..compute.arrays import Bools, Floats, Ints, Rows
from ..errors import HapsError
from ..simulation.beams import SAFE_ENERGY

AgentSpace = Box | Discrete
# A user's wrapper may also give each agent several choices at once.
ACTION_SPACES = (Box, Discrete, MultiDiscrete, MultiBinary)


def real_numbers(values: ArrayLike, shape: tuple[int, ...], whose: str) -> Rows:
    """`values` as an array of this `shape`. An error says `whose` they are."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise HapsError(f"{whose} must be an array of shape {shape}: {error}") from None
    if array.dtype.kind not in "fiub":
        raise HapsError(f"{whose} must be real numbers of shape {shape}, not {array.dtype}")
    if array.shape != shape:
        raise HapsError(f"{whose} must have the shape {shape}, not {array.shape}")
    return array


def _first_agent(faulty: Bools) -> str:
    """The first agent at fault, for `faulty` [K] or [environment, K]."""
    *env, user = np.argwhere(faulty)[0]
    return f"user_{user}" + (f" in environment {env[0]}" if env and len(faulty) > 1 else "")


def _not_finite(agent: str) -> HapsError:
    return HapsError(f"the action of {agent} has a NaN or an infinity")


def _finite_action(agent: str, action: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = real_numbers(action, shape, f"the action of {agent}")
    if not np.isfinite(array).all():
        raise _not_finite(agent)
    return array


def is_moderate(actions: Floats) -> bool:
    """Whether the actions are too small to overflow float32. Refuses any that are not finite."""
    # A bounded sum of squares is the fastest proof that every entry is finite.
    if float(np.vdot(actions, actions)) < SAFE_ENERGY[1]:
        return True
    finite = np.isfinite(actions)
    if not finite.all():
        raise _not_finite(_first_agent(np.asarray(~finite.all(-1))))
    return False


def _choices(values: ArrayLike, leading: tuple[int, ...], space: Any, agent: str | None) -> Ints:
    """Whole numbers [*leading, ...] of a discrete `space`."""
    whose = f"the action of {agent}" if agent else "the actions, one for each agent,"
    shape = (*leading, *space.shape)
    if isinstance(space, MultiBinary):
        first, stop = 0, 2
    else:
        first = space.start
        stop = first + (space.n if isinstance(space, Discrete) else space.nvec)
    try:
        array = real_numbers(values, shape, whose)
    except HapsError as error:
        try:  # some libraries give each number in an array of one
            array = real_numbers(values, (*shape, 1), whose)[..., 0]
        except HapsError:
            raise error from None
    allowed = (array >= first) & (array < stop)
    if array.dtype.kind == "f":
        allowed &= array == np.trunc(array)
    if not allowed.all():
        faulty = np.asarray(~allowed.reshape(*leading, -1).all(-1))
        raise HapsError(
            f"the action of {agent or _first_agent(faulty)} is {array[faulty][0]}: "
            f"it must be a whole number from {first} to {stop - 1}"
        )
    return array.astype(int)


def check_one(agent: str, action: ArrayLike, space: AgentSpace) -> Rows:
    """One agent's action for `space`."""
    if isinstance(space, Box):
        return _finite_action(agent, action, space.shape)
    return _choices(action, (), space, agent)


def check_all(actions: ArrayLike, leading: tuple[int, ...], space: AgentSpace) -> Rows:
    """Actions [*leading, ...] for `space`."""
    if not isinstance(space, Box):
        return _choices(actions, leading, space, None)
    whose = "the actions, a row for each agent from user_0 on,"
    array = real_numbers(actions, (*leading, *space.shape), whose)
    is_moderate(array.reshape(*leading, -1))
    return array


def stack_dict(
    actions: object,
    agents: Sequence[str],
    together: Callable[[list[Any]], Rows],
    alone: Callable[[str, Any], Rows],
) -> Rows:
    """A dict of actions as an array [K, ...], checked `together` or, on a fault, each `alone`."""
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


def check_dict(actions: object, agents: Sequence[str], space: AgentSpace) -> Rows:
    """`check_all`, for a dict of actions."""
    return stack_dict(
        actions,
        agents,
        lambda rows: check_all(rows, (len(agents),), space),
        lambda agent, action: check_one(agent, action, space),
    )
