"""Channels that vary from one episode to the next, to train a policy that transfers."""

import numpy as np

from ..compute.arrays import Complexes
from ..config import Config
from ..physics.channel import from_db
from .builtin import builtin_channel, channel_shape

_ENVIRONMENTS = ("dense_urban", "urban", "suburban")
_RICIAN_DB = (0.0, 40.0)
_SHADOWING_DB = 3.0
_BLOCKED_SHARE = 0.1
_BLOCKAGE_DB = (5.0, 50.0)


def varied_channel(config: Config, rng: np.random.Generator, slots: int) -> Complexes:
    """The channel function behind `channel="varied"`, for any number of platforms.

    Half of the episodes are from a 3GPP environment. The rest are Rician, with any factor from 0
    to 40 dB, with shadowing of 3 dB, and with a tenth of the links blocked by 5 to 50 dB.
    """
    if rng.random() < 0.5:
        environment = str(rng.choice(_ENVIRONMENTS))
        return builtin_channel(config.replace(environment=environment), rng, slots)
    links = channel_shape(config, slots)[1:-1]
    blocked = rng.random(links) < _BLOCKED_SHARE
    loss_db = rng.normal(0, _SHADOWING_DB, links) + blocked * rng.uniform(*_BLOCKAGE_DB, links)
    rician = config.replace(environment=None, rician_db=(rng.uniform(*_RICIAN_DB), 0, 0))
    amplitude = np.sqrt(from_db(-loss_db)).astype(np.float32)
    return builtin_channel(rician, rng, slots) * amplitude[..., None]
