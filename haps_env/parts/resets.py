"""Finds the `reset` of a user's policy, precoder or estimator, however the callable is given."""

import inspect
from functools import partial
from typing import Any

from ..errors import HapsError


def attribute_of(function: Any, name: str) -> Any:
    """An attribute of a callable, or of the object behind a bound method or a partial; or None."""
    if hasattr(function, name):
        return getattr(function, name)
    if isinstance(function, partial):
        return attribute_of(function.func, name)
    return attribute_of(function.__self__, name) if inspect.ismethod(function) else None


def can_be_reset(function: Any, kind: str) -> bool:
    """Whether it has a `reset`. One that needs arguments is refused."""
    reset = attribute_of(function, "reset")
    if reset is not None and not _takes_no_arguments(reset):
        raise HapsError(
            f"the {kind}'s reset cannot be called without arguments, so its memory would run on "
            "between episodes; give them defaults, or if it has no memory, call it from a function"
        )
    return reset is not None


def reset_part(function: Any) -> None:
    """Clears the memory of a callable that `can_be_reset`."""
    attribute_of(function, "reset")()


def _takes_no_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        return True
    return True
