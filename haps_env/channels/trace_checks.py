"""Holds a trace against the settings: what is refused, what is doubted, and what is reported."""

from collections.abc import Iterator, Sequence

from ..config import Config
from ..errors import HapsError
from ..physics.channel import from_db
from .replay import PLAUSIBLE_SNR_DB, snr_db
from .traces.file import TraceFile, open_trace

_MAX_LISTED_USERS = 12
_LOUD_CAUSE = "if it was saved without path loss"
_WEAK_CAUSE = (
    "if it lacks the antenna gain, or comes from DeepMIMO, which divides the power by its number "
    "of subcarriers (27.1 dB for 512)"
)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def checked_trace(config: Config) -> TraceFile:
    """The trace of `config`, if it has the users, the antennas and the slots that are needed."""
    trace = open_trace(str(config.trace), config.trace_axes, config.trace_key)
    if (config.num_users, config.num_antennas) != (trace.users, trace.antennas):
        raise HapsError(
            f"trace {trace.path} has {trace.users} users and {trace.antennas} antennas, but "
            f"num_users = {config.num_users} and array_rows × array_cols = {config.num_antennas}. "
            f"It was read as {trace.reading}"
        )
    if trace.slots <= max(config.delay_slots, 1) and not trace.is_still:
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
    return trace


def blocked_warning(trace: TraceFile, users: Sequence[int]) -> str:
    """The message that says which `users` have only zeros in some slots."""
    listed = [str(user) for user in users[:_MAX_LISTED_USERS]]
    if len(users) > _MAX_LISTED_USERS:
        listed.append("...")
    return (
        f"trace {trace.path} has only zeros for {len(users)} of {_count(trace.users, 'user')} "
        f"({', '.join(listed)}), in some slots or all; there they are played as blocked"
    )


def doubts(config: Config, trace: TraceFile) -> Iterator[str]:
    """A message for each sign that the file is not being played as it was meant."""
    for doubt in trace.doubts:
        yield f"trace {trace.path}: {doubt}"
    advice = trace.layout_advice(config.array_shape)
    if advice:
        yield f"trace {trace.path} may have another order of antennas: {advice}"
    if trace.blocked_users:
        yield blocked_warning(trace, trace.blocked_users)
    median_db = snr_db(config, trace.median_power * from_db(config.trace_gain_db))
    if not PLAUSIBLE_SNR_DB[0] <= median_db <= PLAUSIBLE_SNR_DB[1]:
        cause = _LOUD_CAUSE if median_db > 0 else _WEAK_CAUSE
        yield (
            f"trace {trace.path} gives the median user an implausible SNR of {median_db:.0f} dB; "
            f"{cause}, set trace_gain_db ({config.trace_gain_db + 10 - median_db:.0f} would give "
            "10 dB)"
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
