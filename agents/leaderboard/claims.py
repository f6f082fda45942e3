"""Which leads on a leaderboard are clear, with all its comparisons taken into account."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from haps_env.benchmark import Result
from haps_env.compute.arrays import Bools, Floats

LEVEL = 0.05  # the chance that a board holds any false claim
_LEAST_P_VALUE = 1e-9


def clear_leads(methods: Mapping[str, Sequence[Result]]) -> set[tuple[str, str]]:
    """The pairs in which the first clearly beats the second.

    Each method has one result for each training seed. One with a single result counts as a fixed
    rule, so leave out a learner with one seed.
    """
    pairs = list(combinations(methods, 2))
    tests = [tested_lead(methods[first], methods[second]) for first, second in pairs]
    clear = holm(np.array([p_value for _, p_value in tests]))
    return {
        (first, second) if lead > 0 else (second, first)
        for (first, second), (lead, _), is_clear in zip(pairs, tests, clear, strict=True)
        if is_clear
    }


def tested_lead(first: Sequence[Result], second: Sequence[Result]) -> tuple[float, float]:
    """The lead in reward on the episodes that both played, and its two-sided p-value.

    Chance has up to three sources: the paired episodes, and each method's training seeds. Each
    reaches as far as Student's t says, and the reaches add as squares, as in the intervals. That
    is Banerjee's test. Welch's would claim too much with two or three seeds.
    """
    from scipy import optimize, special  # slow to import: every start of haps-evaluate would pay

    count = min(first[0].episodes, second[0].episodes)
    sides = [np.array([it.per_episode["reward"][:count] for it in own]) for own in (first, second)]
    leads = sides[0].mean(0) - sides[1].mean(0)
    samples = [each for each in (leads, *(side.mean(1) for side in sides)) if len(each) > 1]
    errors = np.array([each.std(ddof=1) / len(each) ** 0.5 for each in samples])
    lead, freedoms = float(leads.mean()), [len(each) - 1 for each in samples]

    def excess(log_level: float) -> float:
        reaches = errors * special.stdtrit(freedoms, math.exp(log_level) / 2)
        return abs(lead) - math.hypot(*reaches)

    if excess(0) <= 0:
        return lead, 1.0
    lowest = math.log(_LEAST_P_VALUE)
    return lead, math.exp(lowest if excess(lowest) > 0 else optimize.brentq(excess, lowest, 0))


def holm(p_values: Floats) -> Bools:
    """Which hypotheses Holm's method rejects: from the lowest p-value up, until one fails."""
    order, rejected = np.argsort(p_values), np.zeros(len(p_values), bool)
    passes = p_values[order] * np.arange(len(order), 0, -1) <= LEVEL
    rejected[order] = np.logical_and.accumulate(passes)
    return rejected
