"""What each axis of a recorded array is: as the user names them, or by the file's own evidence."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ...settings.trace_axes import Axes
from .stored import Stored

_PLAIN = ("time", "user", "antenna")
_OWN_NAMES = ("channel", "channels")
_SIONNA = ("batch", "user", "rx", "tx", "antenna")
_IMPULSE, _FREQUENCY, _TAPS = ("path", "time"), ("time", "subcarrier"), ("time", "path")
# Sionna's last two axes, by the words of the array's name.
_SIONNA_ENDINGS: dict[Axes, str] = {
    _FREQUENCY: r"cfr|h_?(f|freq|ofdm)|ofdm_?channel|freq(uency)?_?resp(onse)?",
    _TAPS: r"taps|h_time",
    _IMPULSE: r"cir|^a$",
}
_PATH_GAINS = ("time", "path", "antenna", "rx")
_QUADRIGA = {"coeff": ("rx", "antenna", *_IMPULSE), "fr": ("rx", "antenna", "subcarrier", "time")}
_QUADRIGA_LIB = ("time", "rx", "antenna", "path")
_DEEPMIMO = ("user", "rx", "antenna", "subcarrier")
_DELAY_NAMES = ("tau", "delay", "delays", "pathDelays", "PathDelays", "path_delays")
# What a message offers for an array with as many axes, and who saves it so.
_USUAL_AXES: dict[Axes, str] = {
    ("antenna",): "",
    ("user", "antenna"): "",
    ("antenna", "user"): "",
    ("time", "antenna"): "",
    ("antenna", "time"): "",
    _PLAIN: "",
    ("user", "time", "antenna"): "",
    ("user", "antenna", "time"): "",
    ("time", "antenna", "user"): "",
    ("antenna", "user", "time"): "",
    ("batch", "user", "antenna"): "",
    ("batch", "antenna", "user"): "",
    _PATH_GAINS[:3]: "MATLAB",
    ("batch", *_PLAIN): "",
    ("time", "tx", "user", "antenna"): "several platforms, of which the first is taken",
    _DEEPMIMO: "DeepMIMO",
    _QUADRIGA["coeff"]: "QuaDRiGa",
    _QUADRIGA_LIB: "quadriga-lib",
    _PATH_GAINS: "MATLAB",
    (*_DEEPMIMO, "time"): "DeepMIMO",
    ("user", *_QUADRIGA["coeff"]): "QuaDRiGa",
    _QUADRIGA["fr"]: "QuaDRiGa",
    **{(*_SIONNA[1:], *ending): "Sionna RT" for ending in _SIONNA_ENDINGS},
    **{(*_SIONNA, *ending): "Sionna" for ending in _SIONNA_ENDINGS},
}

Beside = Callable[[str], Stored | None]


class Reading(NamedTuple):
    """A guess of an array's axes.

    Attributes:
        axes: a name for each axis.
        doubt: why another reading could be right.
        by_shape_alone: nothing but the number of axes speaks for it, so the values must.
    """

    axes: Axes
    doubt: str = ""
    by_shape_alone: bool = False


def as_setting(axes: Axes) -> str:
    """`axes` as a user would set them."""
    return f"trace_axes = '{','.join(axes)}'"


def usual_axes(array: Stored) -> dict[Axes, str]:
    """The common readings that fit the shape of `array`, each with the tool that saves it so."""
    usual = _USUAL_AXES
    if array.is_list:
        usual = {("user", *axes): tool for axes, tool in usual.items() if "user" not in axes}
    return {
        axes: tool
        for axes, tool in usual.items()
        if len(axes) == len(array.shape) and array.shape[axes.index("antenna")] > 1
    }


def named_axes(axes: Axes, array: Stored) -> Axes:
    """`axes`, with one more for a cell's or a struct array's members if they lack it."""
    if array.is_list and "user" not in axes:
        return ("user", *axes)
    is_short = array.is_list and len(axes) < len(array.shape) and "batch" not in axes
    return ("batch", *axes) if is_short else axes


def carrier_index(name: str, subcarriers: int) -> int:
    """Where the carrier lies in the array called `name`: first in QuaDRiGa's, else the middle."""
    return 0 if name.lower() == "fr" else subcarriers // 2


def guess_axes(name: str, array: Stored, beside: Beside) -> Reading | None:
    """The likeliest reading of the array called `name`, or None if nothing favours one."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    count = len(array.shape) - array.is_list
    if name in _QUADRIGA and count == 4:
        return _quadriga(name, array)
    if re.search("path_?gains", name) and count in (3, 4):
        return _path_gains(array, count)
    if array.is_list:
        return None
    if count == 3:
        return Reading(_PLAIN, _doubt_of_paths(array.shape, beside), name not in _OWN_NAMES)
    if count == 4 and name in _OWN_NAMES:
        return Reading(("batch", *_PLAIN))
    return _sionna(name, array.shape, beside) if count in (6, 7) else None


def _quadriga(name: str, array: Stored) -> Reading:
    axes = named_axes(_QUADRIGA[name], array)
    if array.from_matlab:
        return Reading(axes)
    return Reading(axes, "QuaDRiGa puts the time last, and in Python quadriga-lib puts it first")


def _path_gains(array: Stored, count: int) -> Reading:
    axes = named_axes(_PATH_GAINS[:count], array)
    if len(axes) > len(_PLAIN):
        return Reading(axes)
    taken = axes if array.from_matlab else _PLAIN
    return Reading(taken, "as MATLAB's path gains, its second axis would be paths and not users")


def _doubt_of_paths(shape: tuple[int, ...], beside: Beside) -> str:
    """Paths from different directions look just like users, but they come with delays."""
    for word in _DELAY_NAMES:
        delays = beside(word)
        if delays and shape[1] > 1 and shape[1] in delays.shape:
            return f"its {shape[1]} users could be paths, since {word} has as many delays"
    return ""


def _sionna(name: str, shape: tuple[int, ...], beside: Beside) -> Reading:
    start = _SIONNA[7 - len(shape) :]
    by_name = [
        ending
        for ending, words in _SIONNA_ENDINGS.items()
        if re.search(f"(^|[^a-z])({words})($|[^a-z])", name)
    ]
    tau, frequencies = beside("tau"), beside("frequencies") or beside("freqs")
    by_shape = []
    if tau and tau.shape[-1:] == shape[-2:-1]:
        by_shape.append(_IMPULSE)
    if frequencies and max(frequencies.shape, default=0) == shape[-1]:
        by_shape.append(_FREQUENCY)
    # A `tau` of another length shows that the last axis but one is not paths.
    has_no_paths = tau is not None and _IMPULSE not in by_shape
    evidence = by_name or by_shape
    ending = evidence[0] if evidence else _FREQUENCY if has_no_paths else _IMPULSE

    doubts = []
    if len(evidence) != 1 or (ending == _IMPULSE and has_no_paths):
        doubts.append(
            "it could be Sionna's impulse response, frequency response or taps, which end in "
            "'path,time', 'time,subcarrier' and 'time,tap'"
        )
    rx, tx, antennas = shape[-5:-2]
    if tx > 1 or rx > antennas:
        doubts.append(
            f"it has {tx} transmitter(s) of {antennas} antenna(s), and receivers of {rx}; an "
            "uplink has the axes 'rx,antenna,user,tx' in place of 'user,rx,tx,antenna'"
        )
    return Reading(start + ending, "; ".join(doubts))
