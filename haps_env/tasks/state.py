"""The state for a central critic: all observations, and what no actor may see."""

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import Floats, energy
from ..config import Config
from ..physics.fleet import Fleet
from ..physics.knowledge import Truth
from ..step.scalars import GAIN, SCALAR_HIGH, SCALAR_LOW, log_snr

STATE_KINDS = ("observations", "full")


def state_space(config: Config, observation_space: Box, kind: str) -> Box:
    """Of one environment, from one agent's `observation_space`."""
    users, own = config.num_users, observation_space
    low, high = np.tile(own.low.ravel(), users), np.tile(own.high.ravel(), users)
    if kind == "full":
        pairs = np.ones(users * (users - 1) // 2, np.float32)
        links = config.num_platforms * users
        marks = np.ones(links * config.has_fleet, np.float32)
        low = np.concatenate([low, 0 * pairs, SCALAR_LOW[GAIN].repeat(links), 0 * marks])
        high = np.concatenate([high, pairs, SCALAR_HIGH[GAIN].repeat(links), marks])
    return Box(low, high, dtype=low.dtype.type)


def critic_values(config: Config, fleet: Fleet, closeness: Floats, truth: Truth) -> Floats:
    """What `state="full"` appends: [environment, K(K − 1)/2 + K].

    First comes the closeness of each pair (the upper triangle, row by row), and then each user's
    true ‖h‖² in this slot, on the scale of the observed `snr`. With several platforms that is
    given for each in turn, and then, in the same order, 1 for each link that serves its user.
    """
    first, second = np.triu_indices(config.num_users, 1)
    pairs = np.minimum(closeness[:, first, second], 1)
    true_snr = fleet.by_platform(log_snr(config, truth.gain * energy(truth.fading)))
    serves = list(fleet.by_platform(fleet.owns)) * config.has_fleet
    return np.concatenate([pairs, *true_snr, *serves], axis=-1, dtype=np.float32)
