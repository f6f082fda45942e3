"""Each method's colour, marker and line."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgb


class Look(NamedTuple):
    """How a method is drawn."""

    colour: str
    marker: str
    line: str
    width: float = 1.1


# Colour, marker and line: each method looks the same everywhere, and apart in greyscale.
_LOOKS = {
    "maddpg": ("#d62728", "o", "-"),
    "maddpg-no-vae": ("#ff7f0e", "s", "-"),
    "maddpg-no-vae-no-uncertainty": ("#8c564b", "x", ":"),
    "perfect-wmmse": ("#000000", "*", "--"),
    "vae-wmmse": ("#1f4fb4", "D", "--"),
    "vae-chance": ("#c51b7d", "o", "-"),
    "vae-chance-white": ("#e08214", "x", ":"),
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
    "queue-rzf": ("#9467bd", "P", "-."),
    "edf": ("#000000", "*", "--"),
    "maddpg-robust": ("#8c2d04", "8", "-"),
    "ppo": ("#f28e00", "H", "-"),
    "local-rule": ("#17a5cf", "^", ":"),
    "graph-rule": ("#00796b", "h", "-."),
    "planner": ("#0b2a66", "d", "--"),
}
_OWN_COLOURS = (
    "#e6007e", "#f28e00", "#00a651", "#0072ff", "#7b00d4", "#00b3b3",
    "#8c510a", "#d4b000", "#ff5a3c", "#455a64", "#9c1750", "#4d7c0f",
)  # fmt: skip
_OWN_MARKERS = "sD^vPXo"
_OWN_WIDTH = 1.6
_DISTINCT = 0.45  # a distance in the RGB cube at which two lines are told apart


def looks_of(names: Iterable[str], known_as: Mapping[str, str] | None = None) -> dict[str, Look]:
    """By name. A built-in method keeps its look under the other name that `known_as` maps to it.

    Any other method gets a bolder line, in a colour that is far from all others in the plot.
    """
    names = list(dict.fromkeys(names))
    looks: dict[str, Look] = {}
    for name in names:
        usual = _LOOKS.get((known_as or {}).get(name, name))
        if usual and Look(*usual) not in looks.values():
            looks[name] = Look(*usual)
    markers = cycle(_OWN_MARKERS)
    for name in names:
        if name not in looks:
            colour = _free_colour([look.colour for look in looks.values()])
            looks[name] = Look(colour, next(markers), "-", _OWN_WIDTH)
    return {name: looks[name] for name in names}


def _free_colour(used: list[str]) -> str:
    """The first that is distinct from those `used`, or else the farthest from them."""

    def distance(colour: str) -> float:
        gaps = [np.linalg.norm(np.subtract(to_rgb(colour), to_rgb(other))) for other in used]
        return min([_DISTINCT, *map(float, gaps)])

    return max(_OWN_COLOURS, key=distance)
