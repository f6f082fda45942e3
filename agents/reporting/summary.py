"""The tables that a comparison prints, and that its report holds."""

from collections.abc import Sequence

from haps_env.benchmark.result import INFO
from haps_env.benchmark.sinr_distribution import LIMIT_DB

from ..scoring import notes
from ..scoring.tables import CEILING, FLOOR, Row, Table, is_missing, table_of

_TRUE_CHANNEL_MARK = "*"
_HEADINGS = {
    "method": "Method",
    "energy_efficiency_mbit_j": "Mbit/J",
    "outage": "Outage",
    "promised_share": "Promised",
    "promised_outage": "Their outage",
    "late_share": "Late",
    "satisfied_share": "Satisfied",
    "reward": "Reward",
    "reward_difference": "Over the baseline",
    "normalised_score": "Score",
    "reward_iqm": "Reward, IQM of seeds",
    "wrapped_reward": "Wrapped reward",
    "power_w": "Power (W)",
    "decision_ms": "Decision (ms)",
}
_RATE_HEADINGS = {
    "method": "Method",
    "sum_rate_mbps": "Sum rate (Mbit/s)",
    "rate_mbps": "Mean rate (Mbit/s)",
    "rate_p5_mbps": "5th percentile (Mbit/s)",
    "fairness": "Jain's index",
    "sinr_median_db": "Median SINR (dB)",
    "sinr_p5_db": "5th percentile (dB)",
    "block_error_rate": "Block error rate",
}


def summary_table(title: str, rows: Sequence[Row], swept: Sequence[str] | str | None = ()) -> Table:
    """The columns that these `rows` have, after those of the `swept` settings, and their notes."""
    swept = [swept] if isinstance(swept, str) else swept or []
    baselines = " or ".join(dict.fromkeys(row["baseline"] for row in rows if row["baseline"]))
    keys = {key: None for row in rows for key in row if f"{key}_low" in row}
    added = {key: key.removeprefix(INFO) for key in keys if key.startswith(INFO)}
    used = _with_figures(_HEADINGS | {"reward_difference": f"Over {baselines}"} | added, rows)
    has_traffic = all(row.get("late_share") is not None for row in rows)
    if has_traffic and all(row["outage"] == 0 for row in rows):  # there is no rate floor
        del used["outage"]
    legend = "± is half the width of the 95% interval."
    if "normalised_score" in used:
        legend += f" Score is the reward, from 0 for {FLOOR} to 1 for {CEILING}."
    if "promised_share" in used:
        legend += " Promised is the share of users who were promised the outage target."
    if any(row.get("sees_true_channel") for row in rows):
        legend += f" {_TRUE_CHANNEL_MARK} saw the true channel, which no platform knows."
    return _table(title, rows, swept, used, [legend, *_grouped_notes(rows, swept)])


def rate_table(rows: Sequence[Row], swept: Sequence[str]) -> Table:
    """How the users' mean rates and their SINRs are spread."""
    lines = ["A rate is one user's mean in one episode. An SINR is one user's in one slot."]
    if any(row.get("late_share") is not None for row in rows):
        lines.append(
            "With traffic, an SINR counts only if its beam was on. A policy with continuous "
            "powers may turn a beam far down instead of off, which lowers its 5th percentile."
        )
    if any(row.get("sinr_p5_db") == -LIMIT_DB for row in rows):
        lines.append(f"An SINR of -{LIMIT_DB:g} dB stands for no signal at all.")
    used = _with_figures(_RATE_HEADINGS, rows)
    return _table("The users' rates and SINR", rows, swept, used, lines)


def _with_figures(headings: dict[str, str], rows: Sequence[Row]) -> dict[str, str]:
    return {
        key: heading
        for key, heading in headings.items()
        if any(not is_missing(row.get(key)) for row in rows)
    }


def _table(
    title: str, rows: Sequence[Row], swept: Sequence[str], used: dict[str, str], lines: list[str]
) -> Table:
    shown = [
        row | {name: str(row[name]) for name in swept} | {"method": _marked(row)} for row in rows
    ]
    return table_of(title, shown, {name: name for name in swept} | used, lines)


def _marked(row: Row) -> str:
    return (
        f"{row['method']} {_TRUE_CHANNEL_MARK}" if row.get("sees_true_channel") else row["method"]
    )


def _grouped_notes(rows: Sequence[Row], swept: Sequence[str]) -> list[str]:
    """Each note once, after the methods and the points to which it applies."""
    noted: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        for note in filter(None, row["note"].split(notes.SEPARATOR)):
            noted.setdefault((note, row["method"]), []).append(row)
    methods: dict[tuple[str, str], list[str]] = {}
    for (note, method), own in noted.items():
        methods.setdefault((note, _where(own, rows, swept)), []).append(method)
    count = len({row["method"] for row in rows})
    shared_last = sorted(methods.items(), key=lambda item: len(item[1]))
    return [
        f"{'All methods' if len(names) == count > 1 else ', '.join(names)}{where}: {note}."
        for (note, where), names in shared_last
    ]


def _where(some: Sequence[Row], rows: Sequence[Row], swept: Sequence[str]) -> str:
    """The points of `some` of one method's rows, by one setting if that picks them out."""
    own = [row for row in rows if row["method"] == some[0]["method"]]
    if len(some) == len(own):
        return ""
    for name in swept:
        values = list(dict.fromkeys(row[name] for row in some))
        if sum(row[name] in values for row in own) == len(some):
            return f" at {name} = {', '.join(map(str, values))}"
    points = [", ".join(f"{name} = {row[name]}" for name in swept) for row in some]
    return f" at {'; '.join(points)}"
