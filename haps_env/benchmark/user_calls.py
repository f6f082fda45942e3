"""Calls a user's policy or precoder: resets its memory, times it, and places its faults."""

import inspect
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import HapsError


class PolicyError(HapsError):
    """A policy or a precoder raised, or returned a bad action."""


def attribute_of(function: Any, name: str) -> Any:
    """An attribute of a callable, or of the object behind a bound method or a partial; or None."""
    if hasattr(function, name):
        return getattr(function, name)
    if isinstance(function, partial):
        return attribute_of(function.func, name)
    return attribute_of(function.__self__, name) if inspect.ismethod(function) else None


class UserCalls:
    """A callable's place in the episodes, which it plays one by one since it may have a memory."""

    def __init__(self, function: Callable[[Any], Any], kind: str) -> None:
        self._function, self._kind = function, kind
        self._reset = attribute_of(function, "reset")
        if self._reset is not None and not _takes_no_arguments(self._reset):
            warnings.warn(
                f"the {kind}'s reset cannot be called without arguments, so any memory that it "
                "has carries over from one episode to the next",
                stacklevel=2,
            )
            self._reset = None
        self.episode, self.slot = 0, 0
        self.durations_s: list[float] = []

    def start(self, episode: int) -> None:
        """Called before each episode."""
        self.episode, self.slot = episode, 0
        try:
            if self._reset is not None:
                self._reset()
        except (Exception, SystemExit) as error:
            raise self.fault(f"the {self._kind}'s reset raised {error!r}") from error

    def timed(self, argument: Any) -> Any:
        """The callable's result. Its duration is added to `durations_s`."""
        start_s = time.perf_counter()
        result = self._function(argument)
        self.durations_s.append(time.perf_counter() - start_s)
        return result

    def fault(self, cause: str) -> PolicyError:
        """An error that says where in the episodes it happened."""
        return PolicyError(f"episode {self.episode}, slot {self.slot}: {cause}")


def _takes_no_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        return True
    return True
