"""Scores and times one method of any kind. Every way of scoring ends here, or in its parts."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config import Config
from ..envs.interface import Rows
from ..support.arrays import Floats
from ..support.threads import one_thread
from . import protocol
from .method import Method
from .policy import ObservingMethod, UserPolicy
from .result import Result, Timing


def score_method(
    config: Config, method: Method, episodes: int, seed: int, wrappers: Sequence[Any] = ()
) -> Result:
    """Plays the episodes in order, since a user's code may have a memory."""
    with one_thread():
        batches = [
            protocol.play(config, {"it": method}, seed, batch, wrappers)["it"]
            for batch in batches_for(config, method, episodes)
        ]
        timing = time_method(config, method, seed, wrappers)
    return Result.of_batches(batches, timing, config, int(seed))


def batches_for(config: Config, method: Method, episodes: int) -> list[range]:
    """The episodes, as many at once as `method` takes."""
    if not method.takes_batches:
        return [range(episode, episode + 1) for episode in range(episodes)]
    if method.calls or method.estimation:  # the last is played alone, to time one decision
        return [*protocol.batches(config, episodes - 1), range(episodes - 1, episodes)]
    return protocol.batches(config, episodes)


def time_method(config: Config, method: Method, seed: int, wrappers: Sequence[Any]) -> Timing:
    """A user's code has been timed as it played. What comes around it is timed here."""
    if wrappers and isinstance(method, ObservingMethod) and method.takes_wrappers:
        method = method if method.calls else _timed_inside(method, seed, wrappers)
    around = _Idle.like(config, method) if method.calls else copy.copy(method)
    around.estimation = None
    estimate_ms, decision_ms = protocol.time_slot(config, around, seed)
    if method.estimation:
        estimate_ms += method.estimation.stopwatch.median_ms
    if method.calls:
        decision_ms += method.calls.stopwatch.median_ms
    return Timing(estimate_ms, decision_ms)


def _timed_inside(method: ObservingMethod, seed: int, wrappers: Sequence[Any]) -> Method:
    """A trained policy that can act only inside its wrappers is timed there, as a user's is."""
    timed = UserPolicy(method.choose, method.config, method.vae, batched=True, **method.layout)
    with warnings.catch_warnings(action="ignore"):  # the scored episodes give them
        protocol.play(method.config, {"it": timed}, seed, range(1), wrappers)
    timed.estimation = method.estimation
    return timed


class _Idle(ObservingMethod):
    """Makes the observations and the beams but no decision, to time what comes around one."""

    @classmethod
    def like(cls, config: Config, method: Method) -> Method:
        """With the estimate and the task of `method`."""
        if isinstance(method, ObservingMethod):
            return cls(config, method.vae, **method.layout)
        idle = cls(config, method.vae, None, track=method.track)
        idle.sees_true_channel = method.sees_true_channel
        return idle

    def choose(self, observations: Floats) -> Rows:
        space = self.action_space
        return np.zeros((*observations.shape[:-1], *(space.shape or ())), space.dtype)
