"""Scores as rows, and rows as CSV and as text."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark import Interval, Result, interquartile_mean
from haps_env.benchmark.result import METRICS, Timing
from haps_env.config import Config
from haps_env.storage import write_atomically

from .scoring import Scores

Row = dict[str, Any]

FLOOR, CEILING = "vae-mrt", "perfect-wmmse"
TRAFFIC_BASELINE = "deadline"
HEADINGS = {
    "energy_efficiency_mbit_j": "Energy efficiency (Mbit/J)",
    "outage": "Outage probability",
    "late_share": "Share of bits late",
    "reward": "Reward",
    "sinr_db": "Mean SINR (dB)",
    "power_w": "Transmit power (W)",
    "online_ms": "Estimate and decision (ms)",
}
_DIGITS = {
    "late_share": 4,
    "energy_efficiency_mbit_j": 2,
    "sinr_db": 1,
    "power_w": 1,
    "decision_ms": 2,
    "estimate_ms": 2,
}


class Table(NamedTuple):
    """Text, ready to show."""

    title: str
    headings: list[str]
    cells: list[list[str]]
    notes: Sequence[str] = ()


def pooled(results: Sequence[Result]) -> Result:
    """The mean over training seeds, episode by episode."""
    first = results[0]
    means = {key: np.mean([it.per_episode[key] for it in results], 0) for key in first.per_episode}
    timing = Timing(*np.mean([it.timing for it in results], 0).tolist())
    return Result(means, timing, first.config, first.seed)


def columns(name: str, interval: Interval | None) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval or [None] * 3, strict=True))


def _note(result: Result, config: Config, episodes: int) -> str:
    slots, length = (int(result.per_episode[key][0]) for key in ("slots", "episode_slots"))
    parts = [
        f"{part} of {whole} {what}"
        for part, whole, what in (
            (result.config.num_users, config.num_users, "users"),
            (result.episodes, episodes, "episodes"),
            (slots, length, "slots an episode"),
        )
        if part < whole
    ]
    notes = [f"scored on {' and '.join(parts)}"] if parts else []
    if (targets := result.per_episode.get("sinr_target")) is not None:
        lowered = int((targets < config.min_sinr).sum())
        notes.append(
            f"the floor was infeasible and the target lowered in {lowered} of {len(targets)} "
            f"(mean SINR target {targets.mean():.2f}, floor {config.min_sinr:.2f})"
        )
    if (level_db := result.per_episode.get("level_db")) is not None:
        notes.append(f"tuned to {level_db[0]:g} dB from an equal share")
    return "; ".join(notes)


def result_rows(scores: Scores, config: Config, episodes: int, baseline: str = FLOOR) -> list[Row]:
    """One row for each method: the columns of `results.csv`."""
    merged = {name: pooled(results) for name, results in scores.results.items()}
    rows = []
    for name, result in merged.items():
        peers = {other: it for other, it in merged.items() if it.config == result.config}
        row: Row = {"method": name}
        for metric in METRICS[:5]:
            row |= columns(metric, result.interval(metric))
        row |= {"decision_ms": result["decision_ms"], "estimate_ms": result["estimate_ms"]}
        for metric in result.metrics[5:]:
            row |= columns(metric, result.interval(metric))
        row["baseline"] = baseline if baseline in peers else None
        for metric in ("reward", "energy_efficiency_mbit_j"):
            difference = result.difference(peers[baseline], metric) if baseline in peers else None
            row |= columns(f"{metric}_difference", difference)
        # With traffic, perfect-wmmse is no ceiling: it knows nothing of deadlines.
        anchored = FLOOR in peers and CEILING in peers and not config.has_traffic
        score = result.normalised_score(peers[FLOOR], peers[CEILING]) if anchored else None
        row |= columns("normalised_score", score)
        seeds = [each["reward"] for each in scores.results[name]]
        row |= columns("reward_iqm", interquartile_mean(seeds) if len(seeds) > 1 else None)
        row |= {
            "seeds": len(seeds),
            "episodes": result.episodes,
            "slots": int(result.per_episode["slots"][0]),
            "users": result.config.num_users,
            "note": _note(result, config, episodes),
        }
        rows.append(row)
    return rows


def best_first(rows: Sequence[Row]) -> list[Row]:
    """By reward, and so by score. A method that had fewer users is not comparable, and is last."""
    return sorted(rows, key=lambda row: (-row["users"], -row["reward"]))


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return "" if _is_missing(value) else value


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)
    write_atomically(path, text.getvalue().encode(errors="replace"))


def shown(row: Row, name: str) -> str:
    """A value, with half the width of its interval if it has one."""
    value, low, high = (row.get(key) for key in (name, f"{name}_low", f"{name}_high"))
    if _is_missing(value):
        return "–"
    if not isinstance(value, float):
        return str(value)
    digits = _DIGITS.get(name, 3)
    if low is None or high is None or _is_missing(high - low):
        return f"{value:z.{digits}f}"
    return f"{value:z.{digits}f} ± {(high - low) / 2:.{digits}f}"


def table_of(
    title: str, rows: Sequence[Row], headings: dict[str, str], notes: Sequence[str] = ()
) -> Table:
    """`headings` maps the columns to show to their titles."""
    cells = [[shown(row, key) for key in headings] for row in rows]
    return Table(title, list(headings.values()), cells, notes)


def summary_table(title: str, rows: Sequence[Row], swept: str | None = None) -> Table:
    baseline = next((row["baseline"] for row in rows if row["baseline"]), None)
    headings = {
        "method": "Method",
        "energy_efficiency_mbit_j": "Mbit/J",
        "outage": "Outage",
        "late_share": "Late",
        "reward": "Reward",
        "reward_difference": f"Over {baseline}",
        "normalised_score": "Score",
        "reward_iqm": "Reward, IQM of seeds",
        "sinr_db": "SINR (dB)",
        "power_w": "Power (W)",
        "decision_ms": "Decision (ms)",
    }
    if all("late_share" in row and row["outage"] == 0 for row in rows):  # there is no rate floor
        del headings["outage"], headings["sinr_db"]
    used = {
        key: it
        for key, it in headings.items()
        if any(not _is_missing(row.get(key)) for row in rows)
    }
    if swept:
        rows = [{**row, swept: str(row[swept])} for row in rows]
        used = {swept: swept, **used}
    notes = dict.fromkeys(f"{row['method']}: {row['note']}." for row in rows if row["note"])
    legend = "± is half the width of the 95% bootstrap interval."
    if "normalised_score" in used:
        legend += f" Score is the reward, from 0 for {FLOOR} to 1 for {CEILING}."
    return table_of(title, rows, used, [legend, *notes])


def as_markdown(table: Table) -> str:
    """Aligned, so that it also reads well in a terminal or a log."""
    lines = [table.headings, *table.cells]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "| "
        + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        + " |"
        for line in lines
    )


def print_table(table: Table) -> None:
    print(table.title, "", as_markdown(table), "", *table.notes, sep="\n")
