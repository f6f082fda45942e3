"""Trains and scores every entry of the leaderboard, and rewrites the tables in docs/leaderboard.md.

Finished work is kept in --out, so a rerun goes on from there. Delete a score's file to measure it
again. A run folder at OUT/SCENARIO/METHOD/seed_N is resumed, or just scored if it is finished.
"""

import argparse
from pathlib import Path

import numpy as np
from leaderboard_entries import ROOT, Baseline, Entry, Score
from leaderboard_plan import SEEDS, SLOTS, TESTS, methods

from haps_agents.experiments import scoring, tables
from haps_agents.experiments.workers import available_cores, open_workers
from haps_env.config import make_config
from haps_env.progress import progress_bar

HEADINGS = {
    "task": "Task",
    "method": "Method",
    "normalised_score": "Score",
    "reward": "Reward",
    "over_deadline": "Over `deadline`",
    "over_max-rate": "Over `max-rate`",
    "over_constant-n3": "Over `constant-n3`",
    "reward_iqm": "Reward, IQM of seeds",
    "late_share": "Late",
    "power_w": "Watts",
    "energy_efficiency_mbit_j": "Mbit/J",
    "outage": "Outage",
    "steps": "Steps",
    "minutes": "Minutes",
}
RIVALS = {"xr": ("deadline", "max-rate"), "hotspot": ("constant-n3",)}

Scores = dict[str, list[Score]]  # by method, one for each training seed


def entries(scenario: str, out: Path) -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {}
    for name, (kind, options, _, episodes, slots) in methods(scenario).items():
        config = make_config(scenario, max_cycles=slots or SLOTS[scenario])
        found[name] = [
            kind(config, scenario, episodes, out / scenario / name / f"seed_{seed}", seed, options)
            for seed in (SEEDS[:1] if kind is Baseline else SEEDS)
        ]
    return found


def finished(planned: dict[str, list[Entry]]) -> Scores:
    """The methods that have all their seeds."""
    return {
        name: [entry.load() for entry in seeds]
        for name, seeds in planned.items()
        if all(entry.file.exists() for entry in seeds)
    }


def ranking(scenario: str, scores: Scores) -> list[tables.Row]:
    """A row for each method, grouped by task, with the best group and the best row first."""
    plan = methods(scenario)
    results = {name: [it.result for it in scores[name]] for name in scores if plan[name].task}
    config = make_config(scenario, max_cycles=SLOTS[scenario])
    episodes = max(it.episodes for it in plan.values())
    rows = tables.result_rows(scoring.Scores(results), config, episodes)
    best: dict[str, float] = {}
    for row in rows:
        name = row["method"]
        task = row["task"] = plan[name].task
        best[task] = max(best.get(task, -np.inf), row["reward"])
        for rival in results.keys() & RIVALS.get(scenario, ()):
            difference = tables.pooled(results[name]).difference(results[rival][0])
            row |= tables.columns(f"over_{rival}", difference)
        steps, seconds = np.mean([it[1:] for it in scores[name]], 0)
        if steps:
            row |= {"steps": f"{steps:,.0f}", "minutes": f"{seconds / 60:.1f}"}
    return sorted(rows, key=lambda row: (-best[row["task"]], row["task"], -row["reward"]))


def ranking_table(scenario: str, rows: list[tables.Row]) -> tables.Table:
    unused = ("energy_efficiency_mbit_j", "outage") if scenario == "xr" else ("reward", "power_w")
    headings = {
        key: heading
        for key, heading in HEADINGS.items()
        if key not in unused and any(row.get(key) is not None for row in rows)
    }
    noted = [row for row in rows if row["note"] and "wmmse" not in row["method"]]
    notes = " ".join(f"`{row['method']}`: {row['note']}." for row in noted)
    return tables.table_of(scenario, rows, headings, [notes] if notes else [])


def validity_table(scenario: str, scores: Scores) -> tables.Table:
    rows = []
    for test in TESTS[scenario]:
        if test.full not in scores or test.without not in scores:
            continue
        sides = [[it.result for it in scores[name]] for name in (test.full, test.without)]
        full, without = map(tables.pooled, sides)
        by_seed = np.subtract(*([it["reward"] for it in side] for side in sides))
        rows.append(
            test._asdict()
            | tables.columns("lost", full.difference(without))
            | {"full": f"{test.full}, {full['reward']:.3f}"}
            | {"without": f"{test.without}, {without['reward']:.3f}"}
            | {"seeds": ", ".join(f"{it:z.3f}" for it in by_seed) if len(by_seed) > 1 else None}
        )
    headings = {
        "lacks": "Handicap",
        "lost": "Reward lost",
        "seeds": "By seed",
        "full": "Without it",
        "without": "With it",
    }
    return tables.table_of(f"{scenario} validity", rows, headings)


def rewrite(page: Path, table: tables.Table) -> None:
    """Puts `table` between the two comments that bear its title."""
    start, end = f"<!-- {table.title} -->", f"<!-- end of {table.title} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    if end not in rest:
        raise SystemExit(f"{page} lacks {start} or {end}")
    parts = before + start, tables.as_markdown(table), *table.notes, end + rest.partition(end)[2]
    page.write_text("\n\n".join(parts), encoding="utf-8")
    tables.print_table(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"), help="work folder")
    parser.add_argument("--workers", type=int, default=available_cores(), help="local processes")
    parser.add_argument("--scenarios", nargs="+", choices=SLOTS, default=list(SLOTS))
    parser.add_argument("--methods", nargs="*", help="measure only these, and rewrite no table")
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "leaderboard.md")
    args = parser.parse_args()
    planned = {scenario: entries(scenario, args.out) for scenario in args.scenarios}
    if unknown := set(args.methods or ()).difference(*planned.values()):
        parser.error(f"these scenarios have no method {', '.join(sorted(unknown))}")
    for scenario, by_name in planned.items():
        chosen = by_name if args.methods is None else [it for it in args.methods if it in by_name]
        missing = [it for name in chosen for it in by_name[name] if not it.file.exists()]
        with open_workers(args.workers) as workers, progress_bar(scenario, len(missing)) as advance:
            for _ in workers.results(missing):
                advance(1)
        if args.methods is None:
            scores = finished(by_name)
            rows = ranking(scenario, scores)
            tables.write_csv(args.out / scenario / "results.csv", rows)
            rewrite(args.page, ranking_table(scenario, rows))
            if scenario in TESTS:
                rewrite(args.page, validity_table(scenario, scores))


if __name__ == "__main__":
    main()
