"""The layout of an observation: the direction's real and imaginary parts, then four scalars."""

import numpy as np
from gymnasium.spaces import Box

from .arrays import Array, pack, to_complex
from .config import Config

NUM_SCALARS = 4
TRACE, GAIN, PREVIOUS_SINR, RICIAN = range(-NUM_SCALARS, 0)
SCALAR_LOW = np.array([0, -8, 0, -3], np.float32)
_MAX_LOG_SINR = 8.0
SCALAR_HIGH = np.array([1, 8, _MAX_LOG_SINR, 6], np.float32)


def observation_space(config: Config) -> Box:
    ones = np.ones(2 * config.num_antennas, np.float32)
    return Box(np.concatenate([-ones, SCALAR_LOW]), np.concatenate([ones, SCALAR_HIGH]))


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
    """A fresh float32 array [..., K, 2M + 4]."""
    if direction.shape[-1] < 8:  # one entry can hold the whole norm, and round to just over 1
        return np.concatenate([pack(direction).clip(-1, 1), scalar_values], axis=-1)
    return pack(direction, scalar_values)


def direction_of(observations: Array) -> Array:
    return to_complex(observations[..., :-NUM_SCALARS])


def gain_of(config: Config, observations: Array) -> Array:
    """E‖h‖², from observations or from their scalars alone."""
    return 10.0 ** observations[..., GAIN] * (config.noise_w / config.equal_share_w)
