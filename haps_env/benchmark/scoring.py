"""Scores and times one method of any kind. Every way of scoring ends here, or in its parts."""

import copy
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..compute.arrays import Floats, Rows
from ..compute.threads import one_thread
from ..config import Config
from ..parts.undisturbed import undisturbed
from ..simulation.simulator import batches
from ..tasks.task import Task
from . import protocol
from .method import Method
from .policy import ObservingMethod
from .result import Result, Timing
from .views import Scope


def score_method(
    config: Config,
    method: Method,
    episodes: int,
    seed: int,
    wrappers: Sequence[Any] = (),
    singly: bool = False,
) -> Result:
    """Plays the episodes in order, since a user's code may have a memory."""
    parts = [method.calls.function] if method.calls else []
    parts += [method.estimation.estimator] if method.estimation else []
    with one_thread(), undisturbed([*parts, *wrappers], seed) if parts else nullcontext():
        batches = [
            protocol.play(config, {"it": method}, seed, batch, wrappers, singly)["it"]
            for batch in batches_for(config, method, episodes)
        ]
        timing = time_method(config, method, seed, wrappers)
    return Result.of_batches(batches, timing, config, int(seed))


def batches_for(config: Config, method: Method, episodes: int) -> list[range]:
    """The episodes, as many at once as `method` takes."""
    if not method.takes_batches:
        return [range(episode, episode + 1) for episode in range(episodes)]
    if method.calls or method.estimation:  # the last is played alone, to time one decision
        return [*batches(config, episodes - 1), range(episodes - 1, episodes)]
    return batches(config, episodes)


def time_method(config: Config, method: Method, seed: int, wrappers: Sequence[Any]) -> Timing:
    """A user's code has been timed as it played. What comes around it is timed here."""
    around = _Idle.like(config, method) if method.calls else copy.copy(method)
    around.estimation, around.scope = None, Scope.CENTRAL  # the deciders would work in parallel
    # A trained policy may be able to act only inside its wrappers.
    inside = wrappers if method.takes_wrappers and not method.calls else ()
    estimate_ms, decision_ms = protocol.time_slot(config, around, seed, inside)
    if method.estimation:
        estimate_ms += method.estimation.stopwatch.median_ms
    if method.calls:
        decision_ms += method.calls.stopwatch.median_ms
    return Timing(estimate_ms, decision_ms)


class _Idle(ObservingMethod):
    """Makes the observations and the beams but no decision, to time what comes around one."""

    @classmethod
    def like(cls, config: Config, method: Method) -> Method:
        """With the estimate and the task of `method`."""
        if isinstance(method, ObservingMethod):
            return cls(config, method.vae, method.task)
        idle = cls(config, method.vae, Task(track=method.track))
        idle.sees_true_channel = method.sees_true_channel
        return idle

    def choose(self, observations: Floats) -> Rows:
        space = self.layout.action_space
        return np.zeros((*observations.shape[:-1], *(space.shape or ())), space.dtype)
