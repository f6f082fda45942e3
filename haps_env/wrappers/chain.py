"""The chain of wrappers around an environment, whichever library they are from."""

from collections.abc import Iterator
from typing import Any

_INNER_NAMES = ("env", "aec_env")  # where wrappers keep what they wrap


def inward(env: Any) -> Iterator[Any]:
    """`env`, then what it wraps, and so on."""
    while env is not None:
        yield env
        env = next((vars(env)[name] for name in _INNER_NAMES if name in vars(env)), None)


def holder_of(env: Any, name: str) -> Any:
    """The outermost of `env` and all that it wraps to have the attribute `name`, or None."""
    holders = (inner for inner in inward(env) if name in vars(inner) or hasattr(type(inner), name))
    return next(holders, None)
