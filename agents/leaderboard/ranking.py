"""Puts entries in order, and says whom each clearly beats."""

from collections.abc import Mapping, Sequence

import numpy as np

from haps_env.benchmark import Result
from haps_env.scenarios import BUDGETS

from ..scoring import notes, tables
from ..scoring.tables import TRAFFIC_BASELINE, Row
from .claims import clear_leads
from .entries import METRICS, TRANSFERS, Entry

_OVERRUN = 1.05  # a learner may finish its last round


def budget_of(steps: int | None) -> str | None:
    """The name of the smallest budget that holds `steps`, if any does."""
    fitting = (
        name for name, most in BUDGETS.items() if steps is not None and steps <= _OVERRUN * most
    )
    return next(fitting, None)


def ranked_rows(scenario: str, entries: Mapping[str, Entry]) -> list[Row]:
    """The best first, and last those that have no rank.

    The order is that of the paired lead over `edf`, which also places a row with fewer episodes.
    """
    rows = [_row(scenario, name, entry, entries) for name, entry in entries.items()]
    rows.sort(key=lambda row: (row["rank"] is None, -row["reward_difference"]))
    ranked = [row["method"] for row in rows if row["rank"] is not None]
    tested = {name: entry for name, entry in entries.items() if not entry.has_one_seed}

    def add_claims(column: str, results: Mapping[str, Sequence[Result]]) -> None:
        leads = clear_leads(results)
        for row in rows:
            row[column] = [name for name in ranked if (row["method"], name) in leads]

    add_claims("clearly_beats", {name: entry.results for name, entry in tested.items()})
    for test in TRANSFERS.get(scenario, ()):
        played = {name: it.transfers[test] for name, it in tested.items() if test in it.transfers}
        add_claims(f"{test}_clearly_beats", played)
    for rank, row in enumerate(rows[: len(ranked)], 1):
        row["rank"], beaten = rank, row["clearly_beats"]
        unbeaten = [at for at, name in enumerate(ranked) if name in tested and name not in beaten]
        below = range(max(unbeaten, default=0), len(ranked))
        row["beats_from_rank"] = next((at + 1 for at in below if ranked[at] in beaten), None)
    return rows


def _why_unranked(entry: Entry) -> list[str]:
    facts = entry.facts
    if facts.trained_on is not None and facts.steps is None:
        return [facts.suite_note, "its steps of training are not stated"]
    is_over = facts.steps and not budget_of(facts.steps)
    return [facts.suite_note, "over the largest budget" if is_over else ""]


def _row(scenario: str, name: str, entry: Entry, entries: Mapping[str, Entry]) -> Row:
    """Its `rank` is 0 for now, or None if it can have none."""
    facts, result, why_unranked = entry.facts, tables.pooled(entry.results), _why_unranked(entry)
    by_seed = [each["reward"] for each in entry.results]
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
    untested = "with one seed, it is compared with no other row" if entry.has_one_seed else ""
    return row | {
        "reward_by_seed": by_seed,
        "seed_spread": float(np.std(by_seed, ddof=1)) if len(by_seed) > 1 else None,
        "clearly_beats": [],
        "beats_from_rank": None,
        "sees": facts.sees,
        "actions": facts.actions,
        "trained_on": facts.trained_on,
        "steps": facts.steps,
        "budget": budget_of(facts.steps),
        "seeds": len(by_seed),
        "episodes": result.episodes,
        "decision_ms": result["decision_ms"],
        "about": facts.about,
        "note": notes.joined([*why_unranked, untested, facts.note]),
    }
