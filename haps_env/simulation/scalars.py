"""The scalars that describe a user to an agent.

In order: with link adaptation its two, with traffic the queue's four, and always the link's four.
"""

import numpy as np

from ..config import MAX_MARGIN_DB, Config
from ..support.arrays import Array, Floats, clip
from .link_adaptation import LinkState
from .queues import QueueState
from .traffic import SIZE_BOUND, frame_mbit

ADAPTATION_NAMES = ("margin", "last_block_lost")
QUEUE_NAMES = ("busy", "backlog", "slots_left", "needed_rate")
LINK_NAMES = ("uncertainty", "snr", "previous_sinr", "rician")

NUM_SCALARS = len(LINK_NAMES)
TRACE, GAIN, PREVIOUS_SINR, RICIAN = range(-NUM_SCALARS, 0)
SCALAR_LOW = np.array([0, -8, 0, -3], np.float32)
_MAX_LOG_SINR = 8.0
SCALAR_HIGH = np.array([1, 8, _MAX_LOG_SINR, 6], np.float32)
NUM_QUEUE_SCALARS = len(QUEUE_NAMES)
BUSY, BACKLOG, SLOTS_LEFT, NEEDED_RATE = range(-NUM_SCALARS - NUM_QUEUE_SCALARS, -NUM_SCALARS)
NUM_ADAPTATION_SCALARS = len(ADAPTATION_NAMES)
MARGIN, LAST_BLOCK_LOST = range(NUM_ADAPTATION_SCALARS)  # these count from the first scalar


def scalar_names(config: Config) -> tuple[str, ...]:
    """The name of each scalar, in order."""
    adaptation = ADAPTATION_NAMES if config.has_link_adaptation else ()
    queue = QUEUE_NAMES if config.has_traffic else ()
    return adaptation + queue + LINK_NAMES


def scalar_bounds(config: Config) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each scalar: two arrays [size]."""
    low, high = [SCALAR_LOW], [SCALAR_HIGH]
    if config.has_traffic:
        frames = np.array((1 + SIZE_BOUND) * config.queued_frames + 1)  # with room for rounding
        most_mbit = frames * frame_mbit(config)
        fullest = QueueState(most_mbit, np.array(config.deadline_slots), most_mbit)
        low.insert(0, np.zeros(NUM_QUEUE_SCALARS, np.float32))
        high.insert(0, queue_scalars(config, fullest))
    if config.has_link_adaptation:
        low.insert(0, np.array([-1, 0], np.float32))
        high.insert(0, np.array([1, 1], np.float32))
    return np.concatenate(low), np.concatenate(high)


def adaptation_scalars(link: LinkState) -> Floats:
    """The margin over its limit of 20 dB, and 1 if the last block was lost: [..., 2]."""
    values = np.empty((*link.margin_db.shape, NUM_ADAPTATION_SCALARS), np.float32)
    values[..., MARGIN] = link.margin_db / MAX_MARGIN_DB
    values[..., LAST_BLOCK_LOST] = link.last_block_lost
    return values


def queue_scalars(config: Config, queue: QueueState) -> Floats:
    """Busy; backlog in mean frames; share of the deadline left; ln(1 + needed / offered rate)."""
    values = np.empty((*queue.backlog_mbit.shape, NUM_QUEUE_SCALARS), np.float32)
    values[..., 0] = queue.backlog_mbit > 0
    values[..., 1] = queue.backlog_mbit / frame_mbit(config)
    values[..., 2] = queue.slots_left / config.deadline_slots
    values[..., 3] = np.log1p(queue.needed_mbit / config.offered_mbit)
    return values


def scalars(config: Config, trace: Array, gain: Array, rician: Array) -> Array:
    """tr C, log₁₀ of the SNR at an equal share of the budget, a zero, and log₁₀ κ."""
    values = np.zeros((*gain.shape, NUM_SCALARS), np.float32)
    _put_in_bounds(values, TRACE, trace)
    values[..., GAIN] = log_snr(config, gain)
    _put_in_bounds(values, RICIAN, np.log10(rician + 1e-30))
    return values


def log_snr(config: Config, gain: Array) -> Array:
    """log₁₀ of the SNR that a perfect beam gives with an equal share of the budget, in bounds."""
    snr = gain * (config.equal_share_w / config.noise_w)
    return clip(np.log10(snr), SCALAR_LOW[GAIN], SCALAR_HIGH[GAIN])


def with_trace(scalar_values: Floats, trace: Floats) -> Floats:
    """A copy of `scalar_values` with another tr C."""
    values = scalar_values.copy()
    _put_in_bounds(values, TRACE, trace)
    return values


def _put_in_bounds(values: Floats, place: int, column: Floats) -> None:
    values[..., place] = clip(column, SCALAR_LOW[place], SCALAR_HIGH[place])


def with_previous_sinr(scalar_values: Array, sinr: Array) -> Array:
    """A copy of `scalar_values` with log₁₀(1 + SINR) in its place."""
    values = scalar_values.copy()
    values[..., PREVIOUS_SINR] = np.minimum(np.log10(1 + sinr), _MAX_LOG_SINR)
    return values
