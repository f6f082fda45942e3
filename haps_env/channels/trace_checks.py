"""Holds a trace against the settings: what is refused, and what is reported."""

from ..config import Config
from ..errors import HapsError
from .replay import PLAUSIBLE_SNR_DB, fit_age_slots, snr_db
from .traces.file import TraceFile, open_trace

_LOUD_CAUSE = "if it was saved without path loss"
_WEAK_CAUSE = (
    "if it lacks the antenna gain, or comes from DeepMIMO, which divides the power by its number "
    "of subcarriers (27.1 dB for 512)"
)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def checked_trace(config: Config) -> TraceFile:
    """The trace of `config`, if it has what is needed, and its reading is not in doubt."""
    trace = open_trace(str(config.trace), config.trace_axes, config.trace_key)
    if "trace" not in config.uncorrected:
        trace.check_reading()
    if (config.num_users, config.num_antennas) != (trace.users, trace.antennas):
        raise HapsError(
            f"trace {trace.path} has {trace.users} users and {trace.antennas} antennas, but "
            f"num_users = {config.num_users} and array_rows × array_cols = {config.num_antennas}. "
            f"It was read as {trace.reading}"
        )
    if trace.slots <= fit_age_slots(config) and not trace.is_still:
        remedy = (
            "lower feedback_delay_ms, or set slot_ms to the file's spacing"
            if trace.slots > 1
            else "to hold one slot still, write batch for time in trace_axes"
        )
        raise HapsError(
            f"trace {trace.path} has {_count(trace.slots, 'slot')}, too short for a feedback delay "
            f"of {config.delay_slots} slots and a slot to fit on; {remedy}. It was read as "
            f"{trace.reading}"
        )
    if "trace" not in config.uncorrected:
        _check_antennas_and_gain(config, trace)
    return trace


def _check_antennas_and_gain(config: Config, trace: TraceFile) -> None:
    advice = trace.layout_advice(config.array_shape)
    if advice:
        raise HapsError(f"trace {trace.path} has another order of antennas: {advice}")
    median_db = snr_db(config, trace.median_power)
    if config.trace_gain_db is None and not PLAUSIBLE_SNR_DB[0] <= median_db <= PLAUSIBLE_SNR_DB[1]:
        cause = _LOUD_CAUSE if median_db > 0 else _WEAK_CAUSE
        raise HapsError(
            f"trace {trace.path} gives the median user an implausible SNR of {median_db:.0f} dB; "
            f"{cause}, set trace_gain_db ({10 - median_db:.0f} would give 10 dB), and otherwise "
            "set it to 0"
        )


def describe_trace(config: Config) -> str:
    """How the trace of `config` is read: its array, users, antennas, slots and spacing."""
    trace = checked_trace(config)
    if trace.slot_ms is None:
        origin = "from slot_ms; the file has no sample_rate_hz"
    elif trace.slot_ms == config.slot_ms:
        origin = "from the file's sample_rate_hz"
    else:
        origin = f"from slot_ms; the file says {trace.slot_ms:g} ms"
    slots = "held still over slots" if trace.is_still else _count(trace.slots, "slot")
    sizes = [
        _count(trace.users, "user"),
        f"{_count(trace.antennas, 'antenna')} ({config.array_rows} x {config.array_cols})",
        f"{slots} of {config.slot_ms:g} ms ({origin})",
    ]
    if trace.recordings > 1:
        sizes.insert(0, _count(trace.recordings, "recording"))
    return f"Trace {trace.path}: {trace.reading}\n  {', '.join(sizes)}"
