"""Plays a user's traffic function."""

import numpy as np

from ..compute.arrays import Floats
from ..config import Config
from ..errors import HapsError
from ..parts.names import part_name
from ..parts.returned import returned_array
from ..randomness import Generators


class GivenArrivals:
    """Calls `config.traffic` once an episode for each environment, and keeps a copy."""

    def __init__(self, config: Config, generators: Generators) -> None:
        self._config = config
        self._size_mbit = np.stack([_sizes_mbit(config, rng) for rng in generators], axis=1)

    def at(self, slot: int) -> Floats:
        """As `VideoArrivals.at`."""
        return self._size_mbit[slot : slot + 1]

    def marks(self) -> Floats:
        """[environment]: a fixed random projection of the frames, as `ChannelSource.marks` is."""
        slots, _, users = self._size_mbit.shape
        weights = np.random.default_rng(0).standard_normal((slots, 1, users))
        return (np.log1p(self._size_mbit / self._config.frame_mbit) * weights).sum((0, 2))


def _sizes_mbit(config: Config, rng: np.random.Generator) -> Floats:
    """[slot, user]. The last slot is that of the final observation."""
    function, shape = config.traffic, (config.max_cycles + 1, config.num_users)
    assert function is not None
    title = f"the traffic function {part_name(function)}"
    sizes = returned_array(
        title, lambda: function(config.model_copy(), rng, shape[0]), "real", "[slot, user]", shape
    ).astype(float)
    for slot, user in np.argwhere(~np.isfinite(sizes) | (sizes < 0)):
        raise HapsError(
            f"{title} returned {sizes[slot, user]:g} for user {user} in slot {slot}; a frame's "
            "size is a positive number of Mbit, and 0 stands for none"
        )
    return sizes
