"""Plots of rows. Each panel is sized for one column of a two-column paper."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from haps_env.compute.arrays import Floats
from haps_env.files.storage import write_atomically

from ..scoring.tables import Row
from . import labels
from .looks import Look, looks_of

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
_OUTAGES = ("outage", "promised_outage")
_MAX_NAME = 40
_MAX_MARKERS = 16  # on one line: more would hide it
_LEGEND_CHARACTERS_A_PANEL = 66

Looks = Mapping[str, Look]


def _names(rows: Sequence[Row]) -> dict[str, str]:
    """Each method as a plot names it, which marks one that saw the true channel."""
    names = {}
    for row in rows:
        name = labels.for_a_plot(row["method"])[:_MAX_NAME]
        name = f" {name}" if name.startswith("_") else name  # or the legend would leave it out
        names[row["method"]] = f"{name} (true channel)" if row.get("sees_true_channel") else name
    return names


def _values(rows: Sequence[Row], metric: str) -> Any:
    """[mean low high, row], with NaN for what is missing."""
    keys = (metric, f"{metric}_low", f"{metric}_high")
    return np.array([[row.get(key) for row in rows] for key in keys], float)


def _line_style(look: Look, markers: bool = True) -> dict[str, Any]:
    marker = look.marker if markers else ""
    return {"color": look.colour, "marker": marker, "ls": look.line, "ms": 3.5, "lw": look.width}


def _save(figure: Figure, stem: Path) -> Path:
    for suffix in (".pdf", ".png"):
        content = io.BytesIO()
        figure.savefig(content, format=suffix[1:], dpi=200)
        write_atomically(stem.with_name(stem.name + suffix), content.getvalue())
    return stem.with_name(stem.name + ".png")


def _legend_columns(names: Sequence[str], room: int) -> int:
    """The most columns that fit in `room` characters."""
    widths = [len(name) + 7 for name in names]  # with the sample of the line
    for count in range(len(names), 1, -1):
        if sum(column.max() for column in np.array_split(widths, count)) <= room:
            return count
    return 1


def _figure_with_legend(
    rows: Sequence[Row], looks: Looks, shape: tuple[int, int], markers: bool
) -> tuple[Figure, Any]:
    """A figure and its panels [down, across], over a legend of the methods in `rows`."""
    names, (down, across) = _names(rows), shape
    legend_columns = _legend_columns(list(names.values()), _LEGEND_CHARACTERS_A_PANEL * across)
    height = 2.3 * down + 0.16 * math.ceil(len(names) / legend_columns)
    figure = Figure((COLUMN_INCHES * across, height), layout="constrained")
    figure.legend(
        [Line2D([], [], **_line_style(looks[name], markers)) for name in names],
        list(names.values()),
        loc="outside lower center",
        ncols=legend_columns,
        frameon=False,
        columnspacing=0.8,
        handletextpad=0.4,
    )
    return figure, figure.subplots(down, across, squeeze=False, sharey="col")


def _plain_log_axis(axis: Any) -> None:
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _log_probabilities(axes: Any, rows: Sequence[Row], metric: str, x: str) -> None:
    """Over whole decades. A mean of zero is left out, and an interval from zero runs off below."""
    means = [row[metric] for row in rows if row.get(metric)]
    shown = means + [row[x] for row in rows if x == "outage_target"]
    if means:
        lowest, highest = math.ceil(math.log10(min(shown))) - 1, math.log10(max(shown)) + 0.3
        axes.set_ylim(10.0**lowest, min(10.0 ** math.ceil(highest), 1.2))
        axes.set_yscale("log")
        _plain_log_axis(axes.yaxis)
        for line in axes.lines:
            line.set_ydata(np.ma.masked_equal(line.get_ydata(), 0))


def is_numeric(rows: Sequence[Row], x: str) -> bool:
    """Whether the column `x` can lie along an axis of numbers."""
    return all(isinstance(row[x], int | float) for row in rows)


def _draw_lines(
    axes: Any, rows: Sequence[Row], x: str, metric: str, looks: Looks, markers: bool
) -> None:
    for name in _names(rows):
        own = sorted((row for row in rows if row["method"] == name), key=lambda row: row[x])
        across, (mean, low, high) = [row[x] for row in own], _values(own, metric)
        every = math.ceil(len(own) / _MAX_MARKERS)
        axes.plot(across, mean, markevery=every, **_line_style(looks[name], markers))
        axes.fill_between(across, low, high, color=looks[name].colour, alpha=0.15, lw=0)
    if all(isinstance(row[x], int) for row in rows):
        axes.locator_params("x", integer=True)


def _draw_groups(axes: Any, rows: Sequence[Row], x: str, metric: str, looks: Looks) -> None:
    """Nothing lies between values such as two channels, so each gets a group of points."""
    values, names = list(dict.fromkeys(row[x] for row in rows)), list(_names(rows))
    for number, name in enumerate(names):
        own = [row for row in rows if row["method"] == name]
        offset = (number - (len(names) - 1) / 2) * min(0.7 / len(names), 0.12)
        across = [values.index(row[x]) + offset for row in own]
        mean, low, high = _values(own, metric)
        spread = np.abs([mean - low, high - mean])
        axes.errorbar(across, mean, spread, **_line_style(looks[name]) | {"ls": "", "ms": 4.5})
    ticks = [labels.value_label(x, value) for value in values]
    slanted = {"rotation": 20, "ha": "right"} if len(ticks) * max(map(len, ticks)) > 48 else {}
    axes.set_xticks(range(len(values)), ticks, **slanted)
    axes.set_xlim(-0.5, len(values) - 0.5)
    axes.grid(axis="x", visible=False)


def curves(
    stem: Path,
    rows: Sequence[Row],
    x: str,
    x_label: str,
    metrics: Sequence[str],
    log_x: bool = False,
    markers: bool = True,
    *,
    split_by: Sequence[str] = (),
    looks: Looks | None = None,
    level: float | None = None,
    log_outage: bool = False,
) -> Path:
    """One panel for each metric, a line for each method, and a band for each interval.

    Each combination of the settings `split_by` gets a row of such panels. `level` is marked by
    a horizontal line, and `log_outage` gives outages a logarithmic axis, which leaves zeros out.
    It writes `stem`.pdf and `stem`.png, and returns the second.
    """
    looks = looks or looks_of(row["method"] for row in rows)
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in split_by), []).append(row)
    with rc_context(_STYLE):
        figure, panels = _figure_with_legend(rows, looks, (len(groups), len(metrics)), markers)
        for line, group in zip(panels, groups.values(), strict=True):
            title = "\n".join(
                f"{labels.setting_label(name)}: {labels.value_label(name, group[0][name])}"
                for name in split_by
            )
            for axes, metric in zip(line, metrics, strict=True):
                if is_numeric(rows, x):
                    _draw_lines(axes, group, x, metric, looks, markers)
                else:
                    _draw_groups(axes, group, x, metric, looks)
                axes.set(xlabel=x_label, ylabel=labels.METRICS[metric])
                axes.set_title(title, fontsize=8, fontweight="bold")
                if level is not None:
                    axes.axhline(level, color="0.4", lw=0.7, zorder=1)
                if x == "outage_target" and metric in _OUTAGES:
                    targets = sorted({row[x] for row in rows})
                    axes.plot(targets, targets, color="0.4", lw=0.7, zorder=1)
                    place = {"xytext": (-2, 2), "textcoords": "offset points", "ha": "right"}
                    axes.annotate("Target", [targets[-1]] * 2, color="0.4", **place)
                if metric == "online_ms":
                    axes.set_yscale("log")
                    _plain_log_axis(axes.yaxis)
                if log_outage and metric in _OUTAGES:
                    _log_probabilities(axes, rows, metric, x)
                if log_x:
                    axes.set_xscale("log")
                    _plain_log_axis(axes.xaxis)
                    axes.set_xticks(sorted({row[x] for row in rows}))
        return _save(figure, stem)


def learning_curves(stem: Path, rows: Sequence[Row], lowest: float) -> Path:
    """Each method's `reward` from `lowest` up, against its `steps` in thousands."""
    looks = looks_of(row["method"] for row in rows)
    with rc_context(_STYLE):
        figure = Figure((2 * COLUMN_INCHES, 2.8), layout="constrained")
        axes = figure.subplots()
        _draw_lines(axes, rows, "steps", "reward", looks, markers=True)
        axes.set(xlabel="Training steps (thousands)", ylabel="Validation reward", xscale="log")
        rewards = [row["reward"] for row in rows]
        axes.set_ylim(max(lowest, min(rewards) - 0.03), max(rewards) + 0.03)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        _plain_log_axis(axes.xaxis)
        names = list(_names(rows).values())
        figure.legend(axes.get_lines(), names, loc="outside right upper", frameon=False)
        return _save(figure, stem)


def bars(
    stem: Path, rows: Sequence[Row], metrics: Sequence[str], *, looks: Looks | None = None
) -> Path:
    """One panel for each metric, and a bar for each method with its interval."""
    names, places = _names(rows), np.arange(len(rows))
    looks = looks or looks_of(names)
    with rc_context(_STYLE):
        margin = max(1.2, 0.06 * max(map(len, names.values())))
        figure = Figure((margin + 2.3 * len(metrics), 0.7 + 0.2 * len(rows)), layout="constrained")
        panels = figure.subplots(1, len(metrics), squeeze=False, sharey=True)[0]
        for axes, metric in zip(panels, metrics, strict=True):
            mean, low, high = _values(rows, metric)
            spread = np.abs([mean - low, high - mean])
            colours = [looks[name].colour for name in names]
            axes.barh(places, mean, 0.7, xerr=spread, color=colours, ecolor="0.45", capsize=2)
            axes.set(xlabel=labels.METRICS[metric])
            if not mean.any():  # or the axis would run into negative rates and shares
                axes.set_xlim(0, 1)
            axes.grid(axis="y", visible=False)
        panels[0].set_yticks(places, list(names.values()))
        panels[0].invert_yaxis()
        return _save(figure, stem)


def distribution(
    stem: Path,
    rows: Sequence[Row],
    samples: Mapping[str, Floats],
    looks: Looks,
    label: str,
    lowest: float = -math.inf,
) -> Path:
    """The empirical CDF of each method's `samples` [episode, sample], from `lowest` up."""
    shares = np.linspace(0, 1, 201)
    with rc_context(_STYLE):
        figure, ((axes,),) = _figure_with_legend(rows, looks, (1, 1), markers=True)
        for number, name in enumerate(_names(rows)):
            values = np.quantile(samples[name], shares)
            axes.plot(values, shares, markevery=(3 * number % 40, 40), **_line_style(looks[name]))
        axes.set(xlabel=label, ylabel="Share of users below it")
        if axes.get_xlim()[0] < lowest < axes.get_xlim()[1]:
            axes.set_xlim(left=lowest)
        return _save(figure, stem)
