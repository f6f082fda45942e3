"""Finds Gymnasium's `TimeLimit` around an environment."""

import sys
from typing import Any

from gymnasium.wrappers import TimeLimit


def outer_time_limit(core: Any) -> int | None:
    """During a reset of `core`: the fewest steps that a `TimeLimit` around it allows, if any.

    Gymnasium tells an environment nothing of its wrappers, not even in the spec that `make` gives
    it. But a reset passes through each of them, so they are found among its callers.
    """
    limits = []
    frame: Any = sys._getframe(1)
    while frame is not None:
        if frame.f_code is TimeLimit.reset.__code__:
            wrapper = frame.f_locals["self"]
            if wrapper.unwrapped is core:
                limits.append(wrapper._max_episode_steps)
        frame = frame.f_back
    return min(limits, default=None)
