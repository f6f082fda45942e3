"""Runs an estimator that has a memory on groups of environments, which threads can share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compute.threads import Threads
from ..physics.knowledge import Estimate, Knowledge

_ENTRIES_A_GROUP = 640 * 256


class GroupedEstimator:
    """Each group has an estimator of its own, from `make_estimator`, and so a memory of its own."""

    def __init__(self, make_estimator: Callable[[], Any], threads: Threads) -> None:
        self._make_estimator, self._threads = make_estimator, threads
        self._groups: list[tuple[slice, Any]] = []

    def reset(self) -> None:
        """Forgets everything."""
        self._groups = []

    def __call__(self, known: Knowledge, /) -> Estimate:
        """The groups' estimates, joined: [environment, user, ...]."""
        if not self._groups:
            size = max(1, _ENTRIES_A_GROUP // known.report[0].size)
            starts = range(0, len(known.report), size)
            self._groups = [
                (slice(first, first + size), self._make_estimator()) for first in starts
            ]

        def estimate_group(group: tuple[slice, Any]) -> Estimate:
            envs, estimator = group
            return estimator(Knowledge._make(values[envs] for values in known))

        estimates = self._threads.map(estimate_group, self._groups)
        if len(estimates) == 1:
            return estimates[0]
        return Estimate._make(np.concatenate(parts) for parts in zip(*estimates, strict=True))
