"""Scores as rows, and rows as CSV and as text."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark import Interval, Result, interquartile_mean
from haps_env.benchmark.result import (
    INFO,
    METRICS,
    SAMPLES,
    Timing,
    met_same_episodes,
    with_same_keys,
)
from haps_env.benchmark.tally import SEES_TRUE_CHANNEL
from haps_env.config import Config
from haps_env.files.storage import write_atomically

from . import notes
from .jobs import Scores

Row = dict[str, Any]

FLOOR, CEILING = "vae-mrt", "perfect-wmmse"
TRAFFIC_BASELINE = "edf"
_DIGITS = {
    "sum_rate_mbps": 0,
    "promised_outage": 4,
    "rate_mbps": 1,
    "rate_p5_mbps": 1,
    "late_share": 4,
    "energy_efficiency_mbit_j": 2,
    "sinr_db": 1,
    "sinr_median_db": 1,
    "sinr_p5_db": 1,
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
    is_prose: bool = False  # its cells are words, and not figures


def having(rows: Sequence[Row], metrics: Sequence[str]) -> list[Row]:
    """Those with any of the `metrics`. Only some methods make promises, for example."""
    return [row for row in rows if any(row.get(metric) is not None for metric in metrics)]


def pooled(results: Sequence[Result]) -> Result:
    """The mean over training seeds, episode by episode.

    The users' rates and SINRs are set side by side, [episode, seed × user], and not averaged: a
    user whom one seed starves must still count in the 5th percentile.
    """
    first = results[0]
    if len(results) == 1:
        return first
    merged, parts = {}, with_same_keys([result.per_episode for result in results])
    for key in parts[0]:
        values = [part[key] for part in parts]
        if key in SAMPLES:
            merged[key] = np.concatenate(values, axis=1)
        elif all(np.array_equal(each, values[0]) for each in values):  # a count stays whole
            merged[key] = values[0]
        else:
            merged[key] = np.mean(values, 0)
    timing = Timing(*np.mean([result.timing for result in results], 0).tolist())
    return replace(first, per_episode=merged, timing=timing, by_seed=tuple(results))


def columns(name: str, interval: Interval | None) -> Row:
    """The columns `name`, `name_low` and `name_high`."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval or [None] * 3, strict=True))


def result_rows(
    scores: Scores,
    config: Config,
    episodes: int,
    baseline: str = FLOOR,
    anchors: tuple[str, str] = (FLOOR, CEILING),
) -> list[Row]:
    """One row for each method: the columns of `results.csv`.

    Differences are from the row `baseline`. The `anchors` are the rows that score 0 and 1.
    """
    merged = {name: pooled(results) for name, results in scores.results.items()}
    rows = []
    for name, result in merged.items():
        peers = {
            other: merged[other] for other in merged if met_same_episodes(merged[other], result)
        }
        row: Row = {"method": name}
        for metric in METRICS[:5]:
            row |= columns(metric, result.interval(metric))
        row |= {"decision_ms": result["decision_ms"], "estimate_ms": result["estimate_ms"]}
        for metric in result.metrics[5:]:
            row |= columns(metric, result.interval(metric))
        if config.has_traffic and "satisfied_share" not in row:
            row |= columns("satisfied_share", None)
        row["baseline"] = baseline if baseline in peers else None
        compared = ["reward", "energy_efficiency_mbit_j"]
        if "wrapped_reward" in row:
            compared.append("wrapped_reward")
        for metric in compared:
            difference = result.difference(peers[baseline], metric) if baseline in peers else None
            row |= columns(f"{metric}_difference", difference)
        # With traffic, perfect-wmmse is no ceiling: it knows nothing of deadlines.
        floor, ceiling = anchors
        anchored = floor in peers and ceiling in peers and not config.has_traffic
        score = result.normalised_score(peers[floor], peers[ceiling]) if anchored else None
        row |= columns("normalised_score", score)
        seeds = [each["reward"] for each in scores.results[name]]
        row |= columns("reward_iqm", interquartile_mean(seeds) if len(seeds) > 1 else None)
        found = notes.on_result(result, config, episodes)
        if baseline in merged.keys() - peers.keys() and merged[baseline].config == result.config:
            found.append(f"not paired with {baseline}, which met other channels or frames")
        row |= {
            "seeds": len(seeds),
            "episodes": result.episodes,
            "slots": int(result.per_episode["slots"][0]),
            "users": result.config.num_users,
            SEES_TRUE_CHANNEL: SEES_TRUE_CHANNEL in result.per_episode,
            "note": notes.joined(found),
        }
        rows.append(row)
    return rows


def best_first(rows: Sequence[Row]) -> list[Row]:
    """By reward, and so by score. A method that had fewer users is not comparable, and is last."""
    return sorted(rows, key=lambda row: (-row["users"], -row["reward"]))


def is_missing(value: Any) -> bool:
    """Whether a cell has no figure to show."""
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return "" if is_missing(value) else value


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """With a column for every key of any row. Text stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _csv_cell(value) for key, value in row.items()} for row in rows)
    write_atomically(path, text.getvalue().encode(errors="replace"))


def shown(row: Row, name: str) -> str:
    """A value, with half the width of its interval if it has one."""
    value, low, high = (row.get(key) for key in (name, f"{name}_low", f"{name}_high"))
    if is_missing(value):
        return "–"
    if not isinstance(value, float):
        return str(value)
    # A user's own figure may have any size.
    form = "z.3g" if name.startswith(INFO) else f"z.{_DIGITS.get(name, 3)}f"
    if low is None or high is None or is_missing(high - low):
        return f"{value:{form}}"
    return f"{value:{form}} ± {(high - low) / 2:{form}}"


def table_of(
    title: str, rows: Sequence[Row], headings: dict[str, str], notes: Sequence[str] = ()
) -> Table:
    """`headings` maps the columns to show to their titles."""
    cells = [[shown(row, key) for key in headings] for row in rows]
    return Table(title, list(headings.values()), cells, notes)


def printable(text: str) -> str:
    """A user's text, with a space for each line break and each invisible sign."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _on_one_line(text: str) -> str:
    """A user's name for a method must not break a table's line or its columns."""
    return printable(text).replace("|", "\\|")


def as_markdown(table: Table) -> str:
    """Aligned, so that it also reads well in a terminal or a log."""
    lines = [[_on_one_line(cell) for cell in line] for line in (table.headings, *table.cells)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "| "
        + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        + " |"
        for line in lines
    )


def print_table(table: Table) -> None:
    """With its title and its notes."""
    print(table.title, "", as_markdown(table), "", sep="\n")
    if table.notes:
        print(*table.notes, "", sep="\n")
