"""The jobs of a comparison. Each builds its methods where it runs, and measures them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.benchmark.scoring import score_method, time_method
from haps_env.compute.threads import one_thread
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.parts.copies import CopyError, own_copy
from haps_env.parts.names import named

from ..workers import transport
from ..workers.jobs import Job

Builder = Callable[[Config], Method]


@dataclass(frozen=True)
class Measuring(Job):
    """Gives what it measured of each method, or the `HapsError` with which that one failed."""

    builders: dict[str, Builder]
    seed: int
    wrappers: Sequence[Any]
    singly: bool

    def named_parts(self) -> Sequence[Any]:
        return self.wrappers

    def run(self) -> dict[str, Any]:
        return self._attempt(list(self.builders))

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        raise NotImplementedError

    def _attempt(self, keys: list[str]) -> dict[str, Any]:
        try:
            # Built first: the thread limit reaches only the libraries that are loaded.
            methods = {key: self.builders[key](self.config) for key in keys}
            with one_thread():
                return self.measure(methods)
        except HapsError as error:
            if len(keys) == 1:
                return {keys[0]: error}
        return {key: self._attempt([key])[key] for key in keys}  # to find whose fault it is


@dataclass(frozen=True)
class Batch(Measuring):
    """Some episodes, which built-in and trained methods play together."""

    episodes: range

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        return protocol.play(
            self.config, methods, self.seed, self.episodes, self.wrappers, self.singly
        )


@dataclass(frozen=True)
class SlotTiming(Measuring):
    """How long each of those methods takes in a slot."""

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        return {
            key: time_method(self.config, method, self.seed, self.wrappers)
            for key, method in methods.items()
        }


@dataclass(frozen=True)
class AllEpisodes(Measuring):
    """The timing and the scores of one method of the user's, whose state may run on."""

    episodes: int

    def run(self) -> dict[str, Any]:
        """On a copy, so that no job meets what another has left in the method's memory."""
        job, names = self, transport.names_of(self)
        try:  # together, since the method may share a value with a wrapper or the channel
            job, names = own_copy((job, names))
        except CopyError:
            with suppress(CopyError):  # a sweep refuses that, and one job needs no copy
                job = replace(job, builders=own_copy(job.builders))
        with named(names):
            return Measuring.run(job)

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        ((key, method),) = methods.items()
        result = score_method(
            self.config, method, self.episodes, self.seed, self.wrappers, self.singly
        )
        return {key: (result.timing, result.per_episode)}
