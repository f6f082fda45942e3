"""The settings that a trace file brings: its users, its array and the spacing of its slots."""

import math
from typing import Any

from ...config import Config
from ...errors import HapsError
from .file import TraceFile, open_trace

_READING_SETTINGS = ("trace", "trace_axes", "trace_key")
_SHAPE_SETTINGS = ("array_rows", "array_cols")
_POLARISATIONS = (
    "for two polarisations, name that axis dual_antenna if one follows the other, as in Sionna, "
    "and alternating_antenna if they alternate, as in QuaDRiGa"
)


def with_trace_settings(base: Config, changes: dict[str, Any]) -> dict[str, Any]:
    """`changes` to `base`, completed from the file if they name a trace or read it another way."""
    reading = {name: changes.get(name, getattr(base, name)) for name in _READING_SETTINGS}
    if changes.get("trace"):
        return settings_of_trace(changes | reading)

    reread = base.replace(**reading)
    if not reread.trace or reread == base:
        return changes
    # Another reading of the same file keeps the array's shape, if that still fits.
    gives_shape = any(name in changes for name in _SHAPE_SETTINGS)
    if _opened(reread).antennas == base.num_antennas and not gives_shape:
        reading |= {"array_rows": base.array_rows, "array_cols": base.array_cols}
    return settings_of_trace(changes | reading)


def settings_of_trace(settings: dict[str, Any]) -> dict[str, Any]:
    """`settings`, completed with what their trace file says. A setting that is given wins."""
    names = settings.keys() & {*_READING_SETTINGS, *_SHAPE_SETTINGS}
    # The side that is not given is 1, so that it cannot break the limit on antennas.
    given = Config(array_rows=1, array_cols=1).replace(**{name: settings[name] for name in names})
    trace = _opened(given)
    rows = given.array_rows if "array_rows" in settings else None
    cols = given.array_cols if "array_cols" in settings else None
    rows, cols = _array_shape(trace, rows, cols)
    found: dict[str, Any] = {"num_users": trace.users, "array_rows": rows, "array_cols": cols}
    if trace.slot_ms:
        found["slot_ms"] = trace.slot_ms
    return found | settings


def _opened(config: Config) -> TraceFile:
    return open_trace(str(config.trace), config.trace_axes, config.trace_key)


def _array_shape(trace: TraceFile, rows: int | None, cols: int | None) -> tuple[int, int]:
    """One side follows from the other. With neither given, the array must be a square."""
    if rows:
        return rows, cols or max(trace.antennas // rows, 1)
    if cols:
        return max(trace.antennas // cols, 1), cols
    side = math.isqrt(trace.antennas)
    if side**2 != trace.antennas:
        trace.check_reading()
        advice = trace.layout_advice(None)
        if trace.antennas % 2 == 0 and "polarisation" not in trace.reading + advice:
            advice = "; ".join(filter(None, [advice, _POLARISATIONS]))
        raise HapsError(
            f"trace {trace.path} has {trace.antennas} antennas, which is not a square; give "
            f"array_rows and array_cols, or trace_axes. It was read as {trace.reading}"
            + (f"; {advice}" if advice else "")
        )
    return side, side
