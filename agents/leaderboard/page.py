"""The leaderboard as a table, as learning curves, and as a page that holds both."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..reporting import figures
from ..reporting.report import write_report
from ..scoring import tables
from ..scoring.tables import TRAFFIC_BASELINE, Row, Table
from ..training.validation import CURVE_EPISODES
from .entries import TRANSFER_EPISODES, TRANSFERS, Entry

_BELOW_EDF = 0.4  # how far down the curves are drawn, unless half of one lies lower
_LEGEND = (
    "± is the standard deviation between training seeds. The order is that of the lead over edf "
    "on the same episodes. A method clearly beats another if its lead passes a test over "
    "the episodes and the seeds, at the 5% level for the whole table by Holm's method. A learner "
    "with one seed is left out of that. A baseline's steps are those of its tuning. The project's "
    "decisions were timed on one core of a shared server, and yours on your machine."
)
_ACTIONS = {"levels": "5 levels", "power": "any power"}
_TRANSFER_LEGEND = (
    f"City and Crowd are the rewards, with no further training, over {TRANSFER_EPISODES} episodes "
    "of a ray-traced city, and of 40 users on twice the area with twice the power."
)


def leaderboard_table(scenario: str, rows: Sequence[Row]) -> Table:
    """Its notes say how to read it, and what each row is."""
    episodes, tests = max(row["episodes"] for row in rows), list(TRANSFERS.get(scenario, ()))
    ranks = {row["method"]: row["rank"] for row in rows}
    lines = [_cells(row, episodes, tests, ranks) for row in rows]
    notes = [_LEGEND, *[_TRANSFER_LEGEND] * bool(tests)]
    for row in rows:
        note = row["note"] and f"{row['note'][0].upper()}{row['note'][1:]}."
        if row["about"] or note:
            notes.append(f"{row['method']}: {row['about']} {note}".replace(":  ", ": ", 1).strip())
    title = f"{scenario}: {episodes} held-out episodes"
    return Table(title, list(lines[0]), [list(line.values()) for line in lines], notes)


def _in_spans(ranks: Sequence[int]) -> str:
    """Rising numbers, as in "2–4, 7"."""
    firsts = [rank for rank in ranks if rank - 1 not in ranks]
    lasts = [rank for rank in ranks if rank + 1 not in ranks]
    spans = zip(firsts, lasts, strict=True)
    return ", ".join(f"{first}–{last}" if last > first else f"{last}" for first, last in spans)


def _cells(row: Row, episodes: int, tests: Sequence[str], ranks: Row) -> dict[str, str]:
    reward = f"{row['reward']:z.3f}"
    if row["seed_spread"] is not None:
        reward += f" ± {row['seed_spread']:.3f}"
    if row["episodes"] < episodes:
        reward += f" on {row['episodes']}"
    training = row["trained_on"] or "tuned"
    if row["steps"] is not None:
        seeds = f"{row['seeds']} × " if row["trained_on"] else ""
        training += f", {seeds}{row['steps']:,}"
    transfers = {test.title(): row[f"{test}_reward"] for test in tests}
    return {
        "Method": row["method"],
        "Rank": tables.shown(row, "rank"),
        "Reward": reward,
        f"Over {TRAFFIC_BASELINE}": f"{row['reward_difference']:+z.3f}",
        "Clearly beats ranks": _in_spans([ranks[name] for name in row["clearly_beats"]]) or "–",
        "Sees": row["sees"],
        "Actions": _ACTIONS.get(row["actions"], row["actions"]),
        "Trained on, seeds × steps": training,
        "Decision (ms)": tables.shown(row, "decision_ms"),
        **{name: "–" if value is None else f"{value:z.2f}" for name, value in transfers.items()},
    }


def curve_rows(rows: Sequence[Row], entries: Mapping[str, Entry]) -> list[Row]:
    """Each learner's mean over its seeds, and as level lines `edf` and the best baseline."""
    baselines = [row["method"] for row in rows if row["rank"] and row["trained_on"] is None]
    points = []
    for row in rows:
        curves = [np.array(curve) for curve in entries[row["method"]].curves]
        if row["trained_on"] is not None and curves:
            steps = curves[0][:, 0]
            rewards = np.mean([np.interp(steps, *curve.T) for curve in curves], axis=0)
            points += [(row["method"], *point) for point in zip(steps, rewards, strict=True)]
    ends = [steps for _, steps, _ in points if steps > 0]
    for name in dict.fromkeys([baselines[0], TRAFFIC_BASELINE]) if ends else ():
        ((_, reward),) = entries[name].curves[0]
        points += [(name, steps, reward) for steps in (min(ends), max(ends))]
    return [
        {"method": name, "steps": steps / 1000, "reward": reward}
        for name, steps, reward in points
        if steps > 0
    ]


def draw_curves(stem: Path, rows: Sequence[Row], entries: Mapping[str, Entry]) -> Path | None:
    """Writes `stem`.png and `stem`.pdf, and returns the first. None if there is no curve."""
    points = curve_rows(rows, entries)
    if not points:
        return None
    medians = {
        name: float(np.median([point["reward"] for point in points if point["method"] == name]))
        for name in {point["method"] for point in points}
    }
    lowest = min(medians[TRAFFIC_BASELINE] - _BELOW_EDF, min(medians.values()) - 0.05)
    return figures.learning_curves(stem, points, lowest)


def write_page(out: Path, scenario: str, rows: Sequence[Row], entries: Mapping[str, Entry]) -> None:
    """Writes leaderboard.html, leaderboard.csv and the curves into the folder `out`."""
    tables.write_csv(out / "leaderboard.csv", [as_text(row) for row in rows])
    plot = draw_curves(out / "leaderboard", rows, entries)
    caption = f"The reward on {CURVE_EPISODES} validation episodes, as the mean over the seeds."
    table, plots = leaderboard_table(scenario, rows), {caption: plot} if plot else {}
    write_report(out, "haps-env leaderboard", [table], plots, {}, file_name="leaderboard.html")


def as_text(row: Row) -> Row:
    """`row` with each list in one cell."""
    lists = {key: value for key, value in row.items() if isinstance(value, list)}
    return row | {key: "; ".join(map(str, values)) for key, values in lists.items()}
