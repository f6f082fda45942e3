"""Draws traffic as users against slots: each beam's power, the deadlines and the lost frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ..config import Config
from .scene import TIMELINE_SLOTS, TrafficSlot

_POWER_RANGE_DB = (-15, 5)
_WAITING = "0.85"
_HALO = [withStroke(linewidth=3, foreground="white")]  # so that a mark shows on a dark cell
_MAX_SLOTS_AHEAD = 20


def draw_timeline(
    figure: Figure, config: Config, timeline: Sequence[TrafficSlot], env: int
) -> None:
    """Fills `figure` with the slots of `timeline` in environment `env`."""
    slots, users = np.array([entry.slot for entry in timeline]), config.num_users
    # Each is [user, slot].
    power_w, backlog_mbit, slots_left, late_mbit, block_lost = (
        np.stack([values[env] for values in field], axis=-1)
        for field in list(zip(*timeline, strict=True))[1:]
    )
    shown_slots = min(TIMELINE_SLOTS, config.max_cycles)
    shown_slots += min(config.deadline_slots, _MAX_SLOTS_AHEAD)
    axes = figure.add_axes((0.085, 0.2, 0.79, 0.717))
    cells: dict[str, Any] = {
        "extent": (slots[0] - 0.5, slots[-1] + 0.5, users - 0.5, -0.5),
        "aspect": "auto",
        "interpolation": "nearest",
    }
    waiting = np.where(backlog_mbit > 0, float(_WAITING), np.nan)
    axes.imshow(waiting, cmap="gray", vmin=0, vmax=1, **cells)
    power_db = 10 * np.log10(np.where(power_w > 0, power_w, np.nan) / config.equal_share_w)
    lit = axes.imshow(power_db, cmap="viridis_r", **cells)
    lit.set_clim(*_POWER_RANGE_DB)
    bar = figure.add_axes((0.89, 0.2, 0.022, 0.717))
    figure.colorbar(lit, bar, label="Power (dB from an equal share)", ticks=MaxNLocator(4))

    size = min(1.0, 20 / users) ** 2 * 130  # of a mark, so that it fits in a user's row
    handles: list[Any] = [Patch(color=_WAITING, label="Waiting, beam off")]
    user, column = np.nonzero(slots_left)
    deadline_ends = slots[column] + slots_left[user, column] - 0.5
    style: dict[str, Any] = {"marker": "|", "c": "black", "linewidths": 1.2, "path_effects": _HALO}
    handles.append(axes.scatter(deadline_ends, user, size, label="Deadline", **style))
    user, column = np.nonzero(late_mbit)
    style = {"marker": "x", "c": "red", "linewidths": 2, "zorder": 3}
    handles.append(axes.scatter(slots[column] + 0.5, user, size / 2, label="Lost frame", **style))
    if config.has_link_adaptation:
        user, column = np.nonzero(block_lost)
        style = {"c": "white", "edgecolors": "black", "linewidths": 0.6}
        handles.append(axes.scatter(slots[column], user, size / 7, label="Lost block", **style))
    handles.append(axes.axvline(slots[-1] + 0.5, color="0.4", linestyle=":", label="Now"))

    axes.set(xlim=(slots[0] - 0.5, slots[0] + shown_slots - 0.5), ylim=(users - 0.5, -0.5))
    axes.set(xlabel=f"Slot ({config.slot_ms:g} ms each)", ylabel="User")
    axes.set_title("Power, deadlines and lost frames", fontsize=11)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    figure.legend(handles=handles, loc="lower center", ncols=5, frameon=False, columnspacing=0.8)
