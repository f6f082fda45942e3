"""The scalars that describe a user to an agent.

In order: with link adaptation its two, with traffic the queue's four, and always the link's four.
"""

import numpy as np

from ..compute.arrays import Bools, Floats, cast, clip, namespace
from ..config import FRAME_SIZE_BOUND, MAX_MARGIN_DB, Config
from .queues import QueueState
from .state import State, Status

ADAPTATION_NAMES = ("margin", "last_block_lost")
QUEUE_NAMES = ("busy", "backlog", "slots_left", "needed_rate")
LINK_NAMES = ("uncertainty", "snr", "previous_sinr", "rician")

NUM_SCALARS = len(LINK_NAMES)
TRACE, GAIN, PREVIOUS_SINR, RICIAN = range(-NUM_SCALARS, 0)
SCALAR_LOW = np.array([0, -8, 0, -3], np.float32)
SCALAR_HIGH = np.array([1, 8, 8, 6], np.float32)
NUM_QUEUE_SCALARS = len(QUEUE_NAMES)
BUSY, BACKLOG, SLOTS_LEFT, NEEDED_RATE = range(-NUM_SCALARS - NUM_QUEUE_SCALARS, -NUM_SCALARS)
NUM_ADAPTATION_SCALARS = len(ADAPTATION_NAMES)
MARGIN, LAST_BLOCK_LOST = range(NUM_ADAPTATION_SCALARS)  # these count from the first scalar
_MAX_GIVEN_FRAMES = 1000.0


def scalar_names(config: Config) -> tuple[str, ...]:
    """The name of each scalar, in order."""
    adaptation = ADAPTATION_NAMES if config.has_link_adaptation else ()
    queue = QUEUE_NAMES if config.has_traffic else ()
    return adaptation + queue + LINK_NAMES


def scalar_bounds(config: Config) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each scalar: two arrays [size]."""
    low, high = [SCALAR_LOW], [SCALAR_HIGH]
    if config.has_traffic:
        most_mbit = np.array((_most_frames(config) + 1) * config.frame_mbit)  # room for rounding
        fullest = QueueState(most_mbit, np.array(config.deadline_slots), most_mbit)
        low.insert(0, np.zeros(NUM_QUEUE_SCALARS, np.float32))
        high.insert(0, _side_by_side(*_queue_columns(config, fullest)))
    if config.has_link_adaptation:
        low.insert(0, np.array([-1, 0], np.float32))
        high.insert(0, np.array([1, 1], np.float32))
    return np.concatenate(low), np.concatenate(high)


def user_scalars(config: Config, state: State, trace: Floats, of_gain: Floats) -> Floats:
    """All of them, [environment, user, size], from tr C and the `gain_scalars` of the own links."""
    link, queue = state.link, state.now.queue
    columns: list[Floats | Bools] = []
    if link:
        columns += [link.margin_db / MAX_MARGIN_DB, link.last_block_lost]
    if queue:
        columns += _queue_columns(config, _observable(config, queue))
    previous_sinr = _in_bounds(namespace(trace).log10(1 + state.sinr), PREVIOUS_SINR)
    columns += [_in_bounds(trace, TRACE), of_gain[..., 0], previous_sinr, of_gain[..., 1]]
    return _side_by_side(*columns)


def gain_scalars(config: Config, gain: Floats, rician: Floats) -> Floats:
    """`log_snr` and log₁₀ κ, in bounds: [..., 2]. They need no action and no report."""
    log_rician = _in_bounds(namespace(rician).log10(rician + 1e-30), RICIAN)
    return _side_by_side(log_snr(config, gain), log_rician)


def queue_scalars(config: Config, queue: QueueState) -> Floats:
    """Busy; backlog in mean frames; share of the deadline left; ln(1 + needed / offered rate)."""
    return _side_by_side(*_queue_columns(config, _observable(config, queue)))


def power_scalar(config: Config, status: Status) -> Floats:
    """ln(1 + the last power over an equal share): [environment, user, 1]."""
    power_w = status.last_power_w
    return _side_by_side(namespace(power_w).log1p(power_w / config.equal_share_w))


def log_snr(config: Config, gain: Floats) -> Floats:
    """log₁₀ of the SNR that a perfect beam gives with an equal share of the budget, in bounds."""
    return _in_bounds(namespace(gain).log10(gain * (config.equal_share_w / config.noise_w)), GAIN)


def _most_frames(config: Config) -> float:
    """The largest backlog that is observed, in frames of the mean size."""
    if config.traffic is not None:
        return _MAX_GIVEN_FRAMES
    return (1 + FRAME_SIZE_BOUND) * config.queued_frames


def _observable(config: Config, queue: QueueState) -> QueueState:
    """A traffic function's frames may have any size, so theirs is cut at a bound."""
    if config.traffic is None:
        return queue
    most_mbit = _most_frames(config) * config.frame_mbit
    backlog, needed = (clip(it, 0.0, most_mbit) for it in (queue.backlog_mbit, queue.needed_mbit))
    return QueueState(backlog, queue.slots_left, needed)


def _queue_columns(config: Config, queue: QueueState) -> list[Floats | Bools]:
    return [
        queue.backlog_mbit > 0,
        queue.backlog_mbit / config.frame_mbit,
        queue.slots_left / config.deadline_slots,
        namespace(queue.needed_mbit).log1p(queue.needed_mbit / config.offered_mbit),
    ]


def _in_bounds(column: Floats, place: int) -> Floats:
    return clip(column, SCALAR_LOW.item(place), SCALAR_HIGH.item(place))


def _side_by_side(*columns: Floats | Bools) -> Floats:
    """Arrays [...] as float32 [..., column]."""
    xp = namespace(columns[0])
    return cast(xp.concat([column[..., None] for column in columns], axis=-1), xp.float32)
