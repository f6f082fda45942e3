"""Users who want different rates, and who come and go."""

import numpy as np

from ..compute.arrays import Floats
from ..config import Config
from .video import builtin_traffic

# Four users in five are present in any slot, so the mean over all stays `traffic_mbps`.
_RATE_FACTORS = (0.25, 2.25)
_STAYS, _ARRIVES, _LEAVES, _ABSENT = range(4)
_CHANCES = (0.7, 0.1, 0.1, 0.1)


def mixed_traffic(config: Config, rng: np.random.Generator, slots: int) -> Floats:
    """The traffic function behind `traffic="mixed"`.

    Each user's video has a rate from 0.25 to 2.25 times `traffic_mbps`. One user in ten is absent,
    one arrives at a random time, and one leaves at such a time, after which no new frame comes.
    """
    users = config.num_users
    factor = rng.uniform(*_RATE_FACTORS, users)
    kind = rng.choice(len(_CHANCES), users, p=_CHANCES)
    is_later = np.arange(slots)[:, None] >= rng.uniform(0, slots, users)
    present = (kind == _STAYS) | (kind == np.where(is_later, _ARRIVES, _LEAVES))
    return builtin_traffic(config, rng, slots) * factor * present
