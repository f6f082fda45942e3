"""What each axis of a recorded array is: as the user names them, or by the file's own evidence."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..errors import HapsError, unknown_name
from .stored import Stored

AXES = ("batch", "time", "user", "antenna", "dual_antenna", "path", "subcarrier", "rx", "tx")
_SYNONYMS = {
    "tap": "path",
    "slot": "time",
    "snapshot": "time",
    "carrier": "subcarrier",
    "frequency": "subcarrier",
    "rx_antenna": "rx",
    "tx_antenna": "antenna",
}
_PLAIN = ("time", "user", "antenna")
_SIONNA = ("batch", "user", "rx", "tx", "antenna")
_IMPULSE, _FREQUENCY, _TAPS = ("path", "time"), ("time", "subcarrier"), ("time", "path")
# Sionna's last two axes, by the words of the array's name.
_SIONNA_ENDINGS = {
    _FREQUENCY: r"cfr|h_?(f|freq|ofdm)|ofdm_?channel|freq(uency)?_?resp(onse)?",
    _TAPS: r"taps|h_time",
    _IMPULSE: r"cir|^a$",
}
_PATH_GAINS = ("time", "path", "antenna", "rx")
_QUADRIGA = {"coeff": ("rx", "antenna", *_IMPULSE), "fr": ("rx", "antenna", "subcarrier", "time")}

Axes = tuple[str, ...]
Beside = Callable[[str], Stored | None]


class Reading(NamedTuple):
    axes: Axes
    doubt: str = ""


def parse_axes(text: str | Iterable[str]) -> Axes:
    """The names in `trace_axes`, in their usual spelling."""
    text = text if isinstance(text, str) else ",".join(map(str, text))
    axes = []
    for word in re.findall(r"\w+", re.sub(r"\b([rt]x)[ -]antenna", r"\1_antenna", text.lower())):
        name = _SYNONYMS.get(word.removesuffix("s"), word.removesuffix("s"))
        if name not in AXES:
            raise unknown_name("axis", word, AXES)
        if name in axes:
            raise HapsError(f"the axis {name} is named twice")
        axes.append(name)
    antenna_axes = len({"antenna", "dual_antenna"} & set(axes))
    if not antenna_axes and "tx" in axes:  # as QuaDRiGa and MATLAB call it
        axes[axes.index("tx")] = "antenna"
    elif antenna_axes != 1:
        raise HapsError("one axis must be antenna, as in 'time,user,antenna'")
    return tuple(axes)


def _setting(axes: Axes) -> str:
    return f"trace_axes = '{','.join(axes)}'"


def named_axes(axes: Axes, array: Stored) -> Axes:
    """`axes`, with one more for a cell's or a struct array's members if they lack it."""
    if array.is_list and "user" not in axes:
        return ("user", *axes)
    is_short = array.is_list and len(axes) < len(array.shape) and "batch" not in axes
    return ("batch", *axes) if is_short else axes


def guess_axes(name: str, array: Stored, beside: Beside) -> Reading | None:
    """The likeliest reading of the array called `name`, or None if nothing favours one."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    count = len(array.shape) - array.is_list
    if name in _QUADRIGA and count == 4:
        return Reading(named_axes(_QUADRIGA[name], array))
    if re.search("path_?gains", name) and count in (3, 4):
        return _path_gains(array, count)
    if array.is_list:
        return None
    if count == 3:
        return _plain(array.shape, beside)
    return _sionna(name, array.shape, beside) if count in (6, 7) else None


def _path_gains(array: Stored, count: int) -> Reading:
    axes = named_axes(_PATH_GAINS[:count], array)
    if len(axes) > len(_PLAIN):
        return Reading(axes)
    taken = axes if array.from_matlab else _PLAIN
    return Reading(
        taken,
        f"by its name it could be MATLAB's path gains, and its second axis is taken as "
        f"{array.shape[1]} {taken[1]}s; set {_setting(axes)} or {_setting(_PLAIN)}",
    )


def _plain(shape: tuple[int, ...], beside: Beside) -> Reading:
    for word in ("tau", "delay", "delays", "pathDelays", "PathDelays", "path_delays"):
        delays = beside(word)
        if delays and shape[1] > 1 and shape[1] in delays.shape:
            doubt = (
                f"it is taken as {shape[1]} users, but {word} has as many delays; if they are "
                f"paths, set {_setting(_PATH_GAINS[:3])}, and otherwise {_setting(_PLAIN)}"
            )
            return Reading(_PLAIN, doubt)
    return Reading(_PLAIN)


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
    axes = start + ending
    remedy = f"it is taken as {_setting(axes)}: set that, or the right axes"
    return Reading(axes, "; ".join([*doubts, remedy]) if doubts else "")
