"""Calls a user's policy, precoder or estimator: resets it, times it, and places its faults."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..config import Config
from ..errors import HapsError
from ..estimation.estimators import Estimation, Estimator
from ..estimation.vae.estimator import Vae
from ..parts.copies import CopyError, Snapshot
from ..parts.names import part_name
from ..parts.resets import can_be_reset, reset_part
from ..physics.knowledge import Estimate, Knowledge


class PolicyError(HapsError):
    """One of your own parts raised or returned a bad value, while it was being scored.

    Attributes:
        rows: from `haps_agents.compare`, the rows of the methods that did not fail.
    """

    rows: Sequence[dict[str, Any]] = ()
    _is_placed = False


@contextmanager
def placed(first_episode: int, episodes: int, slot: int) -> Iterator[None]:
    """Makes a `PolicyError` say where it happened, in a batch of so many `episodes`."""
    try:
        yield
    except PolicyError as error:
        if not error._is_placed:
            last = first_episode + episodes - 1
            where = f"episode {last}" if episodes == 1 else f"episodes {first_episode} to {last}"
            error.args, error._is_placed = (f"{where}, slot {slot}: {error}",), True
        raise


class Stopwatch:
    """Times a user's code as it plays, so that it is never called outside the episodes."""

    def __init__(self) -> None:
        self._durations_s: list[float] = []

    @contextmanager
    def running(self, episodes: int) -> Iterator[None]:
        """Counts a call for one episode, and not one for a batch of several."""
        start_s = time.perf_counter()
        yield
        if episodes == 1:
            self._durations_s.append(time.perf_counter() - start_s)

    @property
    def median_ms(self) -> float:
        return 1e3 * statistics.median(self._durations_s)


class UserCalls:
    """A user's policy or precoder. `kind` says which, in messages."""

    def __init__(self, function: Callable[[Any], Any], kind: str) -> None:
        self.function, self._kind, self._by_decider = function, kind, [function]
        self._has_memory, self.stopwatch = can_be_reset(function, kind), Stopwatch()

    def split_among(self, deciders: int) -> None:
        """Gives each but the first a copy, so that no memory carries one's view to another."""
        more = deciders - len(self._by_decider)
        if more <= 0:
            return
        try:
            snapshot = Snapshot(self.function)
            self._by_decider += [snapshot.copy() for _ in range(more)]
        except CopyError as error:
            if self._has_memory:
                raise PolicyError(
                    f"the {self._kind} has a reset, so each platform or agent needs a copy with "
                    f"its own memory, and it cannot be copied ({error})"
                ) from None
            self._by_decider += [self.function] * more

    def reset(self) -> None:
        """Called before each batch of episodes."""
        try:
            for function in self._by_decider if self._has_memory else ():
                reset_part(function)
        except (Exception, SystemExit) as error:
            raise PolicyError(f"the {self._kind}'s reset raised {error!r}") from error

    def __call__(
        self,
        argument: Any,
        episodes: int = 1,
        hint: Callable[[BaseException], str] | None = None,
        decider: int = 0,
    ) -> Any:
        """The function's result. If it raises, `hint` may add to the message."""
        try:
            with self.stopwatch.running(episodes):
                return self._by_decider[decider](argument)
        except (Exception, SystemExit) as error:
            more = hint(error) if hint else ""
            raise PolicyError(f"the {self._kind} raised {error!r}{more}") from error


class UserEstimation(Estimation):
    """A user's estimator, which is timed and blamed as a policy is."""

    def __init__(self, config: Config, estimator: Estimator | Vae) -> None:
        self._checked = Estimation.of_user(config, estimator)
        self.estimator, self.has_memory = self._checked.estimator, self._checked.has_memory
        self.stopwatch = Stopwatch()

    def estimate(self, known: Knowledge, slot: int) -> Estimate:
        try:
            with self.stopwatch.running(len(known.gain)):
                return self._checked.estimate(known, slot)
        except HapsError as error:
            raise PolicyError(f"{part_name(self.estimator)}: {error}") from error
        except (Exception, SystemExit) as error:
            name = part_name(self.estimator)
            raise PolicyError(f"the estimator {name} raised {error!r}") from error
