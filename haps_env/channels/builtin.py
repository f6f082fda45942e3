"""The built-in models, as a source and as a channel function."""

import math

import numpy as np

from ..compute.arrays import Complexes, chunks, scaling_rows
from ..compute.memory import require_memory
from ..config import Config
from ..errors import whole_number
from ..randomness import episode_generators
from .clustered import ClusteredChannel
from .moving import MovingUsers
from .rician import RicianChannel

_PLANNED_SLOTS = 50  # at once, which bounds the memory that a long episode's plan takes


def builtin_source(config: Config) -> MovingUsers:
    """3GPP's model if `config` names an `environment`, and the paper's if not."""
    return ClusteredChannel(config) if config.environment else RicianChannel(config)


def channel_shape(config: Config, slots: int) -> tuple[int, ...]:
    """Of what a channel function returns: [slot, user, antenna], or [slot, platform, user, …]."""
    platforms = (config.num_platforms,) if config.has_fleet else ()
    return slots, *platforms, config.num_users, config.num_antennas


def empty_channel(config: Config, slots: int) -> Complexes:
    """Room for a channel function's complex64 H, or an error if `slots` would not fit."""
    shape = channel_shape(config, whole_number("slots", slots, 1, 2**31))
    require_memory(8 * math.prod(shape), f"a channel of {slots:,} slots", "the number of slots")
    return np.empty(shape, np.complex64)


def builtin_channel(config: Config, rng: np.random.Generator, slots: int) -> Complexes:
    """The scenario's own channel model as a channel function, to build yours on.

    It reads every setting that the model reads without a function: the geometry, the speeds, the
    losses, the antenna and its sway, and `rician_db` or `environment`.

    Args:
        config: the settings.
        rng: draws the users' places and their fading.
        slots: how many slots to give, `config.slot_ms` apart.

    Returns:
        H [slot, user, antenna] with y = Hx, as complex64. It includes the path loss and the
        antenna gain. Antenna `row × array_cols + column` is at that index. With several
        platforms it is [slot, platform, user, antenna].

    Examples:
        >>> builtin_channel(Config(num_users=3), np.random.default_rng(0), 5).shape
        (5, 3, 256)
    """
    channel = empty_channel(config, slots)
    source = builtin_source(config)
    source.reset(episode_generators([rng] * config.num_platforms), slots)
    by_link = channel.reshape(slots, -1, *channel.shape[-2:])
    for start in range(0, slots, _PLANNED_SLOTS):
        block = by_link[start : start + _PLANNED_SLOTS]
        numbers = np.arange(start, start + len(block))[:, None, None]
        now = source.plan(numbers, np.where(numbers == 0, np.inf, 1))
        for planned in chunks(len(block), block[0].size):
            source.fading(planned, slice(None), block[planned])
        with scaling_rows():
            block *= np.sqrt(now.gain).astype(np.float32)[..., None]
    # The models give the paper's h, with y = hᴴx.
    return np.conjugate(channel, out=channel)
