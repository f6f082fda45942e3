"""The layout of an observation: the direction's real and imaginary parts, then four scalars."""

import numpy as np
from gymnasium.spaces import Box

from .arrays import Array, to_complex
from .config import Config
from .knowledge import Estimate, Knowledge

NUM_SCALARS = 4
TRACE, GAIN, PREVIOUS_SINR, RICIAN = range(-NUM_SCALARS, 0)
SCALAR_LOW = np.array([0, -8, 0, -3], np.float32)
SCALAR_HIGH = np.array([1, 8, 8, 6], np.float32)


def observation_space(config: Config) -> Box:
    ones = np.ones(2 * config.num_antennas, np.float32)
    return Box(np.concatenate([-ones, SCALAR_LOW]), np.concatenate([ones, SCALAR_HIGH]))


def scalars(config: Config, estimate: Estimate, known: Knowledge, previous_sinr: Array) -> Array:
    """tr C, log₁₀ of the SNR at an equal share of the budget, log₁₀(1 + SINR) and log₁₀ κ."""
    values = np.empty((*known.gain.shape, NUM_SCALARS))
    values[..., TRACE] = 1.0
    values[..., GAIN] = estimate.gain * (config.equal_share_w / config.noise_w)
    values[..., PREVIOUS_SINR] = 1 + previous_sinr
    values[..., RICIAN] = known.rician + 1e-30
    np.log10(values, out=values)
    values[..., TRACE] = estimate.error
    return np.minimum(np.maximum(values, SCALAR_LOW), SCALAR_HIGH).astype(np.float32)


def observe(direction: Array, scalar_values: Array) -> Array:
    """A fresh float32 array [..., K, 2M + 4]."""
    antennas = direction.shape[-1]
    observations = np.empty((*direction.shape[:-1], 2 * antennas + NUM_SCALARS), np.float32)
    observations[..., :antennas] = direction.real
    observations[..., antennas:-NUM_SCALARS] = direction.imag
    if antennas < 8:  # one entry can hold the whole norm, and round to just over 1
        np.clip(observations[..., :-NUM_SCALARS], -1, 1, out=observations[..., :-NUM_SCALARS])
    observations[..., -NUM_SCALARS:] = scalar_values
    return observations


def direction_of(observations: Array) -> Array:
    return to_complex(observations[..., :-NUM_SCALARS])


def gain_of(config: Config, observations: Array) -> Array:
    """E‖h‖², from observations or from their scalars alone."""
    return 10.0 ** observations[..., GAIN] * (config.noise_w / config.equal_share_w)
