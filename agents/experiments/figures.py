"""Plots of rows, sized for one column of a two-column paper."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from haps_env.storage import write_atomically

from .tables import HEADINGS, Row

COLUMN_INCHES = 3.5
_STYLE: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a user's name for a method is text
    "axes.formatter.useoffset": False,
}
# Colour, marker and line: each method looks the same everywhere, and apart in greyscale.
_LOOKS = {
    "maddpg": ("#d62728", "o", "-"),
    "maddpg-no-vae": ("#ff7f0e", "s", "-"),
    "maddpg-no-vae-no-uncertainty": ("#8c564b", "x", ":"),
    "perfect-wmmse": ("#000000", "*", "--"),
    "vae-wmmse": ("#1f4fb4", "D", "--"),
    "vae-rzf": ("#9467bd", "P", "-."),
    "vae-mrt": ("#17a5cf", "^", ":"),
    "feedback-wmmse": ("#1b7837", "v", "--"),
    "feedback-rzf": ("#7fbf5b", "<", "-."),
    "feedback-mrt": ("#a5a522", ">", ":"),
    "sdr": ("#e377c2", "X", "-."),
    "geometry-mrt": ("#7f7f7f", "p", ":"),
    "fitted-mrt": ("#00796b", "h", ":"),
    "tracked-wmmse": ("#0b2a66", "d", "--"),
    "tracked-rzf": ("#5e3c8c", "+", "-."),
    "tracked-mrt": ("#0e6e8c", "1", ":"),
    "constant": ("#bdbdbd", ".", ":"),
    "constant-n3": ("#8d8d8d", "2", "-."),
    "max-rate": ("#1b7837", "v", "--"),
    "max-weight": ("#a5a522", ">", ":"),
    "deadline": ("#1f4fb4", "D", "--"),
    "queue-rzf": ("#9467bd", "P", "-."),
}
_OTHER_COLOURS = ("#6a1b9a", "#c2185b", "#5d4037", "#455a64")


def _looks(rows: Sequence[Row]) -> dict[str, tuple[str, str, str]]:
    names = list(dict.fromkeys(row["method"] for row in rows))
    others = [name for name in names if name not in _LOOKS]
    spare = {name: (_OTHER_COLOURS[i % 4], "d", "-") for i, name in enumerate(others)}
    return {name: (_LOOKS | spare)[name] for name in names}


def _values(rows: Sequence[Row], metric: str) -> Any:
    keys = (metric, f"{metric}_low", f"{metric}_high")
    return np.array([[row.get(key) for row in rows] for key in keys], float)


def _save(figure: Figure, stem: Path) -> Path:
    for suffix in (".pdf", ".png"):
        content = io.BytesIO()
        figure.savefig(content, format=suffix[1:], dpi=200)
        write_atomically(stem.with_name(stem.name + suffix), content.getvalue())
    return stem.with_name(stem.name + ".png")


def _plain_log_axis(axis: Any) -> None:
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def curves(
    stem: Path,
    rows: Sequence[Row],
    x: str,
    x_label: str,
    metrics: Sequence[str],
    log_x: bool = False,
    markers: bool = True,
) -> Path:
    """One panel for each metric, a line for each method, and a band for each interval."""
    looks, legend_columns = _looks(rows), 3 * len(metrics)
    if max(map(len, looks)) > 20:
        legend_columns = 2 * len(metrics)
    height = 2.3 + 0.16 * -(-len(looks) // legend_columns)
    numeric = all(isinstance(row[x], int | float) for row in rows)
    with rc_context(_STYLE):
        figure = Figure((COLUMN_INCHES * len(metrics), height), layout="constrained")
        panels = figure.subplots(1, len(metrics), squeeze=False)[0]
        for axes, metric in zip(panels, metrics, strict=True):
            for name, (colour, marker, line) in looks.items():
                own = [row for row in rows if row["method"] == name]
                own = sorted(own, key=lambda row: row[x]) if numeric else own
                across = [row[x] if numeric else str(row[x]) for row in own]
                mean, low, high = _values(own, metric)
                shape = {"marker": marker if markers else "", "ls": line, "ms": 3.5, "lw": 1.1}
                axes.plot(across, mean, color=colour, **shape)
                axes.fill_between(across, low, high, color=colour, alpha=0.15, lw=0)
            axes.set(xlabel=x_label, ylabel=HEADINGS[metric])
            if metric == "online_ms":
                axes.set_yscale("log")
                _plain_log_axis(axes.yaxis)
            if log_x:
                axes.set_xscale("log")
                _plain_log_axis(axes.xaxis)
                axes.set_xticks(sorted({row[x] for row in rows}))
            elif all(isinstance(row[x], int) for row in rows):
                axes.locator_params("x", integer=True)
        figure.legend(
            panels[0].lines,
            list(looks),
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
            columnspacing=0.8,
            handletextpad=0.4,
        )
        return _save(figure, stem)


def bars(stem: Path, rows: Sequence[Row], metrics: Sequence[str]) -> Path:
    """One panel for each metric, and a bar for each method with its interval."""
    looks, places = _looks(rows), np.arange(len(rows))
    with rc_context(_STYLE):
        size = (1.2 + 2.3 * len(metrics), 0.7 + 0.2 * len(rows))
        figure = Figure(size, layout="constrained")
        panels = figure.subplots(1, len(metrics), squeeze=False, sharey=True)[0]
        for axes, metric in zip(panels, metrics, strict=True):
            mean, low, high = _values(rows, metric)
            spread = np.nan_to_num(np.abs([mean - low, high - mean]))
            colours = [colour for colour, _, _ in looks.values()]
            axes.barh(places, mean, 0.7, xerr=spread, color=colours, ecolor="0.45", capsize=2)
            axes.set(xlabel=HEADINGS[metric])
            axes.grid(axis="y", visible=False)
        panels[0].set_yticks(places, [name[:40] for name in looks])
        panels[0].invert_yaxis()
        return _save(figure, stem)
