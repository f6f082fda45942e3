"""The jobs of a comparison. Each builds its methods where it runs, and measures them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from haps_env.benchmark import protocol
from haps_env.benchmark.method import Method
from haps_env.benchmark.result import MARK, marks_agree
from haps_env.benchmark.scoring import batches_for, score_method, time_method
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.support.arrays import Array
from haps_env.support.threads import one_thread

from ..workers.jobs import Job

Builder = Callable[[Config], Method]


@dataclass(frozen=True)
class _Measuring(Job):
    """Gives what it measured of each method, or the `HapsError` with which that one failed."""

    builders: dict[str, Builder]
    seed: int
    wrappers: Sequence[Any]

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

    def _warn_if_state_runs_on(
        self, who: str, method: Method, episodes: range, before: dict[str, Array]
    ) -> None:
        """Plays the job's first `episodes` again. State that matters gives them other scores."""
        try:
            played = protocol.play(self.config, {who: method}, self.seed, episodes, self.wrappers)
        except HapsError:
            is_same = False
        else:
            again, count = played[who], len(episodes)
            if MARK in again and not marks_agree(again[MARK], before[MARK][:count]):
                return  # the channel's own state, which has its own warning
            rewards = again.keys() & {"reward", "wrapped_reward"}
            is_same = all(np.allclose(again[name], before[name][:count]) for name in rewards)
        if not is_same:
            warnings.warn(
                f"{who} scored differently when an episode was played again, so the results can "
                "depend on the order of the work and on the number of workers; start each episode "
                "with new state and a seeded generator, in reset() or start_episode()",
                stacklevel=1,
            )


@dataclass(frozen=True)
class Batch(_Measuring):
    """Some episodes, which built-in and trained methods play together."""

    episodes: range

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        played = protocol.play(self.config, methods, self.seed, self.episodes, self.wrappers)
        if self.wrappers and self.episodes.start == 0:
            key = next(iter(methods))
            self._warn_if_state_runs_on("a wrapper", methods[key], self.episodes[:1], played[key])
        return played


@dataclass(frozen=True)
class SlotTiming(_Measuring):
    """How long each of those methods takes in a slot."""

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        return {
            key: time_method(self.config, method, self.seed, self.wrappers)
            for key, method in methods.items()
        }


@dataclass(frozen=True)
class AllEpisodes(_Measuring):
    """The timing and the scores of one method of the user's, whose state may run on."""

    name: str
    episodes: int
    on_copies: bool  # else the user's own objects are called, and only in the scored episodes

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        ((key, method),) = methods.items()
        result = score_method(self.config, method, self.episodes, self.seed, self.wrappers)
        if self.on_copies:
            first = batches_for(self.config, method, self.episodes)[0]
            self._warn_if_state_runs_on(self.name, method, first, result.per_episode)
        return {key: (result.timing, result.per_episode)}
