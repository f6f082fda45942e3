"""Times as ratios within one run, since the speed of a shared machine drifts."""

import time
from collections.abc import Callable

import numpy as np

Work = Callable[[], object]


def yardstick() -> None:
    """The random numbers that a plain simulator draws for one step of `paper`."""
    np.random.default_rng().standard_normal((3, 20, 512), dtype=np.float32)


def seconds(work: Work, calls: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def ratio(timed: Callable[[], float], reference: Callable[[], float], rounds: int) -> float:
    """The median over `rounds` of `timed` over the mean of `reference` just before and after."""
    timed()
    before, ratios = reference(), []
    for _ in range(rounds):
        taken, after = timed(), reference()
        ratios.append(2 * taken / (before + after))
        before = after
    return float(np.median(ratios))


def yardsticks(timed: Callable[[], float], rounds: int = 15) -> float:
    return ratio(timed, lambda: seconds(yardstick, 50), rounds)
