"""The names of a trace's axes, which both the settings and the file reader must know."""

import re
from collections.abc import Iterable

from ..errors import HapsError, unknown_name

# One polarisation, two that follow each other, and two that alternate element by element.
ANTENNA_AXES = ("antenna", "dual_antenna", "alternating_antenna")
AXES = ("batch", "time", "user", *ANTENNA_AXES, "path", "subcarrier", "rx", "tx")
_SYNONYMS = {
    "tap": "path",
    "slot": "time",
    "snapshot": "time",
    "carrier": "subcarrier",
    "frequency": "subcarrier",
    "rx_antenna": "rx",
    "tx_antenna": "antenna",
}

Axes = tuple[str, ...]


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
    antenna_axes = len(set(ANTENNA_AXES) & set(axes))
    if not antenna_axes and "tx" in axes:  # as QuaDRiGa and MATLAB call it
        axes[axes.index("tx")] = "antenna"
    elif antenna_axes != 1:
        raise HapsError("one axis must be antenna, as in 'time,user,antenna'")
    return tuple(axes)
