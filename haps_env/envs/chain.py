"""The chain of wrappers around an environment, and the way of an attribute along it."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import wraps
from typing import Any

from ..errors import HapsError

_INNER_NAMES = ("env", "aec_env")  # where wrappers keep what they wrap
_owner: ContextVar[Any] = ContextVar("owner", default=None)  # the wrapper whose method is running


def wrapped_by(env: Any) -> Any:
    """What a wrapper of any library wraps, or None."""
    return next((vars(env)[name] for name in _INNER_NAMES if name in vars(env)), None)


def inward(env: Any) -> Iterator[Any]:
    """`env`, then what it wraps, and so on."""
    while env is not None:
        yield env
        env = wrapped_by(env)


def holder_of(env: Any, name: str) -> Any:
    """The outermost of `env` and all that it wraps to have the attribute `name`, or None."""
    holders = (inner for inner in inward(env) if name in vars(inner) or hasattr(type(inner), name))
    return next(holders, None)


def set_where_held(env: Any, name: str, value: Any) -> bool:
    """Sets an attribute where it is held, and returns whether anything holds it."""
    holder = holder_of(env, name)
    if holder is not None:
        setattr(holder, name, value)
    return holder is not None


def owning(kind: type, name: str) -> Callable[..., Any]:
    """The method `name` of `kind`, during which all that is assigned to the wrapper is its own."""

    def method(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        before = _owner.set(self)
        try:
            return getattr(kind, name)(self, *args, **kwargs)
        finally:
            _owner.reset(before)

    return wraps(getattr(kind, name))(method)


class ForwardsAttributes:
    """A wrapper through which an inner attribute is set, and not hidden behind a new one.

    The rule: while one of its `owning` methods runs, a new attribute is the wrapper's own. At any
    other time it goes to the outermost wrapper that has one of that name.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dict__ and not name.startswith("_"):
            self._check_new_attribute(name, value)
            is_own = _owner.get() is self or hasattr(type(self), name)
            if not is_own and set_where_held(self, name, value):
                return
        object.__setattr__(self, name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As Gymnasium's: sets `name` where it is held, or else with `force` on this wrapper."""
        if set_where_held(self, name, value):
            return True
        if force:
            setattr(self, name, value)
        return force

    def _check_new_attribute(self, name: str, value: Any) -> None:
        """Raises if the attribute would have no effect."""


class FixedArgument:
    """Stands in an environment's class under an argument's name, to refuse an assignment to it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, kind: type) -> Any:
        if env is None:
            return self
        raise AttributeError(f"{kind.__name__} has no attribute {self._name!r}: see its config")

    def __set__(self, env: Any, value: Any) -> None:
        raise fixed_argument(self._name)


def fixed_argument(name: str) -> HapsError:
    """The error for an assignment to what was an argument of the environment."""
    return HapsError(f"{name} is fixed once the environment is made: make a new one with {name}=…")
