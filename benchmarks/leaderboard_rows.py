"""Turns scores into the rows of the leaderboard's CSV files."""

import csv
from pathlib import Path

import numpy as np
from leaderboard_entries import Budget
from leaderboard_plan import HANDICAPS, RIVALS
from scipy import stats

from haps_agents.scoring import jobs, tables
from haps_env.benchmark import Interval, Result

Results = dict[str, list[Result]]  # by method, one for each training seed
Row = dict[str, str]

_METRICS = ("reward", "normalised_score", "reward_iqm", "late_share", "power_w")
_FULL_BUFFER_METRICS = ("energy_efficiency_mbit_j", "outage")


def _cells(name: str, interval: Interval) -> Row:
    """A value, and half the width of its 95% interval."""
    mean, low, high = interval
    return {name: f"{mean:z.4f}", f"{name}_error": f"{(high - low) / 2:.4f}"}


def _listed(values: list[float]) -> str:
    return " ".join(f"{value:z.4f}" for value in values) if len(values) > 1 else ""


def clearly_beats(first: list[Result], second: list[Result]) -> bool:
    """Whether the lead of `first` exceeds what both episodes and training seeds give by chance.

    The 95% interval of the paired difference over episodes must lie above zero. If either side
    has several seeds, Welch's test over the seeds must also reject equality at the 5% level.
    """
    if not tables.pooled(first).difference(tables.pooled(second)).low > 0:
        return False
    several = [[seed["reward"] for seed in side] for side in (first, second) if len(side) > 1]
    if len(several) == 2:
        return bool(stats.ttest_ind(*several, equal_var=False).pvalue < 0.05)
    if several:
        (fixed,) = min(first, second, key=len)
        return bool(stats.ttest_1samp(several[0], fixed["reward"]).pvalue < 0.05)
    return True


def _measured(results: Results, episodes: int) -> dict[str, Row]:
    config = next(iter(results.values()))[0].config
    metrics = _METRICS if config.has_traffic else _METRICS + _FULL_BUFFER_METRICS
    rows = {}
    for full in tables.result_rows(jobs.Scores(results), config, episodes):
        row = rows[full["method"]] = {"note": full["note"]}
        for metric in metrics:
            if full.get(metric) is not None:
                ends = full[f"{metric}_low"], full[f"{metric}_high"]
                row |= _cells(metric, Interval(full[metric], *ends))
    return rows


def method_rows(
    scenario: str, results: Results, city: Results, budgets: dict[str, list[Budget]], episodes: int
) -> dict[str, Row]:
    """A row for each method in `results`. `city` holds their results on the ray-traced city."""
    rows = _measured(results, episodes)
    for name, seeds in results.items():
        row = rows[name]
        row["reward_by_seed"] = _listed([seed["reward"] for seed in seeds])
        for rival in RIVALS.get(scenario, ()):
            if rival in results:
                row |= _cells(f"over_{rival}", tables.pooled(seeds).difference(results[rival][0]))
        beaten = [other for other in results if clearly_beats(seeds, results[other])]
        row["clearly_beats"] = " ".join(beaten)
        if name in budgets:
            steps, seconds = np.mean(budgets[name], 0)
            row["steps"] = f"{steps:.0f}"
            row["cpu_minutes"] = "" if np.isnan(seconds) else f"{seconds / 60:.1f}"
    for name, row in (_measured(city, episodes) if city else {}).items():
        kept = {key: row[key] for key in row if key.startswith(("reward", "normalised", "note"))}
        rows[name] |= {f"city_{key}": value for key, value in kept.items()}
    return rows


def handicap_rows(scenario: str, results: Results) -> dict[str, Row]:
    """A row for each handicap whose two sides are both in `results`."""
    rows = {}
    for lacks, full, without in HANDICAPS.get(scenario, ()):
        if full in results and without in results:
            sides = results[full], results[without]
            with_it, without_it = map(tables.pooled, sides)
            by_seed = np.subtract(*([seed["reward"] for seed in side] for side in sides))
            rows[f"{scenario}: {full} against {without}"] = {
                "handicap": lacks,
                **_cells("reward_lost", with_it.difference(without_it)),
                "reward_lost_by_seed": _listed(by_seed.tolist()),
                "first_reward": f"{with_it['reward']:z.4f}",
                "second_reward": f"{without_it['reward']:z.4f}",
            }
    return rows


def read_rows(path: Path) -> dict[str, Row]:
    """A CSV file's rows by their name, without their empty cells. A missing file has none."""
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        rows = [{key: cell for key, cell in row.items() if cell} for row in csv.DictReader(file)]
    return {row.pop("name"): row for row in rows}


def update_rows(path: Path, rows: dict[str, Row]) -> None:
    """Puts `rows` into the file, in place of those with the same names. The others stay."""
    merged = [{"name": name, **row} for name, row in (read_rows(path) | rows).items()]
    used = dict.fromkeys(key for row in merged for key in row if row[key])
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(used), extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(merged)
