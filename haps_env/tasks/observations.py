"""The full task's observation: the direction's real and imaginary parts, then the scalars."""

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import ArrayT, Floats, to_complex
from ..config import Config
from ..simulation.information import InformationState
from ..step.observations import full
from ..step.scalars import GAIN, NUM_SCALARS, scalar_bounds


def observation_space(config: Config) -> Box:
    """One agent's space in the full task: [2M + scalars]."""
    ones, (low, high) = np.ones(2 * config.num_antennas, np.float32), scalar_bounds(config)
    return Box(np.concatenate([-ones, low]), np.concatenate([ones, high]))


def full_observation(config: Config, info_state: InformationState) -> Floats:
    """The full task's observations in one slot: a fresh array [environment, K, 2M + scalars]."""
    return full(info_state.estimate.direction, info_state.scalars(config))


def direction_of(observations: ArrayT, config: Config | None = None) -> ArrayT:
    """The observed direction. With traffic it needs `config`, to pass over the queue."""
    return to_complex(observations[..., : 2 * config.num_antennas if config else -NUM_SCALARS])


def gain_of(config: Config, observations: ArrayT) -> ArrayT:
    """E‖h‖², from observations or from their scalars alone."""
    return 10.0 ** observations[..., GAIN] * (config.noise_w / config.equal_share_w)
