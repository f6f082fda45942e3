"""Puts entries in order, and tests each lead."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from haps_env.benchmark import Result
from haps_env.scenarios import LONG_BUDGET, SHORT_BUDGET

from ..scoring import notes, tables
from ..scoring.tables import TRAFFIC_BASELINE, Row
from .entries import METRICS, TRANSFERS, Entry

_LEVEL = 0.05
_OVERRUN = 1.01  # a learner may finish its last round
_BUDGETS = {"short": SHORT_BUDGET, "long": LONG_BUDGET}


def clearly_beats(first: Sequence[Result], second: Sequence[Result]) -> bool:
    """Whether the lead of `first` exceeds what both episodes and training seeds give by chance.

    The 95% interval of the paired difference over episodes must lie above zero. If either side
    has several seeds, Welch's test over the seeds must also reject equality at the 5% level.
    """
    from scipy import stats  # slow to import, and every start of haps-evaluate would pay

    count = min(first[0].episodes, second[0].episodes)
    sides = [[it.per_episode["reward"][:count].mean() for it in side] for side in (first, second)]
    if np.mean(sides[0]) <= np.mean(sides[1]):
        return False
    if not tables.pooled(first).difference(tables.pooled(second)).low > 0:
        return False
    fewer, more = sorted(sides, key=len)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # equal seeds
        if len(fewer) > 1:
            return bool(stats.ttest_ind(fewer, more, equal_var=False).pvalue < _LEVEL)
        return len(more) == 1 or bool(stats.ttest_1samp(more, fewer[0]).pvalue < _LEVEL)


def budget_of(steps: int | None) -> str | None:
    """The name of the smallest budget that holds `steps`, if any does."""
    fitting = (
        name for name, most in _BUDGETS.items() if steps is not None and steps <= _OVERRUN * most
    )
    return next(fitting, None)


def ranked_rows(scenario: str, entries: Mapping[str, Entry]) -> list[Row]:
    """The best first, and last those that have no rank.

    The order is that of the paired lead over `edf`, which also places a row with fewer episodes.
    """
    rows = [_row(scenario, name, entry, entries) for name, entry in entries.items()]
    rows.sort(key=lambda row: (row["rank"] is None, -row["reward_difference"]))
    ranked = [row["method"] for row in rows if row["rank"] is not None]
    for row in rows:
        own = entries[row["method"]].results
        beaten = [name for name in ranked if clearly_beats(own, entries[name].results)]
        row["clearly_beats"] = beaten
        if row["rank"] is not None:
            row["rank"] = ranked.index(row["method"]) + 1
            last_unbeaten = max(place for place, name in enumerate(ranked, 1) if name not in beaten)
            row["beats_from_rank"] = last_unbeaten + 1 if last_unbeaten < len(ranked) else None
    return rows


def _row(scenario: str, name: str, entry: Entry, entries: Mapping[str, Entry]) -> Row:
    """Its `rank` is 0 for now, or None if it can have none."""
    facts, result = entry.facts, tables.pooled(entry.results)
    by_seed = [each["reward"] for each in entry.results]
    budget, why_unranked = budget_of(facts.steps), [facts.suite_note]
    if facts.steps and not budget:
        why_unranked.append("over the long budget")
    row: Row = {"rank": None if any(why_unranked) else 0, "method": name}
    for metric in METRICS:
        row |= tables.columns(metric, result.interval(metric))
    (baseline,) = entries[TRAFFIC_BASELINE].results
    row |= tables.columns("reward_difference", result.difference(baseline))
    for test in TRANSFERS.get(scenario, ()):
        played = entry.transfers.get(test)
        row |= tables.columns(
            f"{test}_reward", tables.pooled(played).interval() if played else None
        )
    return row | {
        "reward_by_seed": by_seed,
        "seed_spread": float(np.std(by_seed, ddof=1)) if len(by_seed) > 1 else None,
        "clearly_beats": [],
        "beats_from_rank": None,
        "sees": facts.sees,
        "trained_on": facts.trained_on,
        "steps": facts.steps,
        "budget": budget,
        "seeds": len(by_seed),
        "episodes": result.episodes,
        "decision_ms": result["decision_ms"],
        "about": facts.about,
        "note": notes.joined([*why_unranked, facts.note]),
    }
