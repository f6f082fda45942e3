"""Applies a user's list of wrappers."""

from collections.abc import Callable, Iterable
from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from ..errors import HapsError
from ..parts.names import StoredPart, part_name

WrapperMaker = Callable[[Any], Any]  # a subclass of `Wrapper`, or any function from env to env

_FORMS = (ParallelEnv, AECEnv, gymnasium.Env, VectorEnv)


def apply_wrappers(env: Any, wrappers: Iterable[WrapperMaker]) -> Any:
    """`env` in each of `wrappers`. The first is the innermost.

    Args:
        env: any form of the environment.
        wrappers: subclasses of `Wrapper`, or functions that take an environment and return it
            wrapped, such as `functools.partial(MyWrapper, weight=2)`.

    Raises:
        HapsError: naming the wrapper, if it raises or does not return `env` in the same form.

    Examples:
        >>> import haps_env
        >>> env = apply_wrappers(haps_env.parallel_env("small"), [haps_env.wrappers.TeamReward])
        >>> type(env).__name__
        'TeamReward'
    """
    if isinstance(wrappers, str) or not isinstance(wrappers, Iterable):
        raise HapsError(f"wrappers must be a list, such as [MyWrapper], not {wrappers!r}")
    for wrapper in wrappers:
        env = _applied(env, wrapper)
    return env


def _applied(env: Any, wrapper: Any) -> Any:
    if isinstance(wrapper, StoredPart):
        raise wrapper.error()
    if isinstance(wrapper, _FORMS):
        raise HapsError(
            f"wrappers holds a {type(wrapper).__name__} that is already built: give its class, or "
            "a function from an environment to the wrapped one"
        )
    if not callable(wrapper):
        raise HapsError(
            f"a wrapper must be a subclass of haps_env.wrappers.Wrapper, or a function from an "
            f"environment to the wrapped one, and {wrapper!r} is neither"
        )
    form = next(form for form in _FORMS if isinstance(env, form))
    try:
        made = wrapper(env)
    except HapsError:
        raise
    except Exception as error:
        raise HapsError(
            f"the wrapper {part_name(wrapper)} raised {error!r} on a {form.__name__}; a subclass "
            "of haps_env.wrappers.Wrapper fits every form, and functools.partial gives it arguments"
        ) from error
    if not isinstance(made, form) or made.unwrapped is not env.unwrapped:
        raise HapsError(
            f"the wrapper {part_name(wrapper)} must return the {form.__name__} that it is given, "
            f"wrapped, and returned {'another ' if isinstance(made, form) else ''}"
            f"{type(made).__name__}"
        )
    return made
