"""The layout of an observation: the direction's real and imaginary parts, then the scalars.

The link's four scalars always come last. With traffic, the queue's four come before them.
"""

import numpy as np
from gymnasium.spaces import Box

from .arrays import Array, Floats, pack, to_complex
from .config import Config
from .queues import QueueState
from .traffic import SIZE_BOUND, frame_mbit

NUM_SCALARS = 4
TRACE, GAIN, PREVIOUS_SINR, RICIAN = range(-NUM_SCALARS, 0)
SCALAR_LOW = np.array([0, -8, 0, -3], np.float32)
_MAX_LOG_SINR = 8.0
SCALAR_HIGH = np.array([1, 8, _MAX_LOG_SINR, 6], np.float32)
NUM_QUEUE_SCALARS = 4
BUSY, BACKLOG, SLOTS_LEFT, NEEDED_RATE = range(-NUM_SCALARS - NUM_QUEUE_SCALARS, -NUM_SCALARS)


def scalar_bounds(config: Config) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each scalar."""
    if not config.has_traffic:
        return SCALAR_LOW, SCALAR_HIGH
    frames = np.array((1 + SIZE_BOUND) * config.queued_frames + 1)  # with room for rounding
    most_mbit = frames * frame_mbit(config)
    high = queue_scalars(config, QueueState(most_mbit, np.array(config.deadline_slots), most_mbit))
    return np.concatenate([0 * high, SCALAR_LOW]), np.concatenate([high, SCALAR_HIGH])


def observation_space(config: Config) -> Box:
    ones, (low, high) = np.ones(2 * config.num_antennas, np.float32), scalar_bounds(config)
    return Box(np.concatenate([-ones, low]), np.concatenate([ones, high]))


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
    values[..., TRACE] = trace
    values[..., GAIN] = np.log10(gain * (config.equal_share_w / config.noise_w))
    values[..., RICIAN] = np.log10(rician + 1e-30)
    return np.minimum(np.maximum(values, SCALAR_LOW), SCALAR_HIGH)


def with_previous_sinr(scalar_values: Array, sinr: Array) -> Array:
    """A copy of `scalar_values` with log₁₀(1 + SINR) in its place."""
    values = scalar_values.copy()
    values[..., PREVIOUS_SINR] = np.minimum(np.log10(1 + sinr), _MAX_LOG_SINR)
    return values


def observe(direction: Array, scalar_values: Array) -> Array:
    """A fresh float32 array [..., K, 2M + scalars]."""
    if direction.shape[-1] < 8:  # one entry can hold the whole norm, and round to just over 1
        return np.concatenate([pack(direction).clip(-1, 1), scalar_values], axis=-1)
    return pack(direction, scalar_values)


def direction_of(observations: Array, config: Config | None = None) -> Array:
    """The observed direction. With traffic it needs `config`, to pass over the queue."""
    return to_complex(observations[..., : 2 * config.num_antennas if config else -NUM_SCALARS])


def gain_of(config: Config, observations: Array) -> Array:
    """E‖h‖², from observations or from their scalars alone."""
    return 10.0 ** observations[..., GAIN] * (config.noise_w / config.equal_share_w)
