"""A stored episode's fresh frames and draws, as pure functions of a key and the slot.

Each random number is a hash of a 32-bit key and a counter. So no generator has a state, a reset
draws next to nothing, and NumPy, torch and JAX all play the same episodes for the same seed.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Floats, Ints, cast, counting, namespace
from ..config import JITTER_BOUND, Config
from ..traffic.video import arrival_slot, frame_size_mbit, jitter_slots

_HALF = 0xFFFF  # each half of a hash picks one of a frame's quantiles
_ROUNDING_SLOTS = 0.5  # room for float32, in finding the frames that may fall in a slot
_EPISODE, _NEXT, _PHASES, _FRAMES, _BLOCKS = range(5)  # what is drawn from an episode's key


class Luck(NamedTuple):
    """All that was drawn for a batch of episodes.

    Attributes:
        episode: [environment], which of the stored ones each plays.
        next_key: [environment], that of the episode that follows.
        phase: [environment, user], when in its period each user's frame is due, from 0 to 1.
        for_frames: [environment, user], keys.
        for_blocks: [environment, user], keys.
    """

    episode: Ints
    next_key: Ints
    phase: Floats
    for_frames: Ints
    for_blocks: Ints


class Quantiles(NamedTuple):
    """Of a frame's two distributions. Looking them up is quick, and alike in every library."""

    jitter_slots: Floats
    size_mbit: Floats


def quantiles_of(config: Config) -> Quantiles:
    """As NumPy's arrays."""
    uniform = (np.arange(_HALF + 1) + 0.5) / (_HALF + 1)
    both = jitter_slots(config, uniform), frame_size_mbit(config, uniform)
    return Quantiles(*np.array(both, np.float32))


def hashed(key: Ints, counter: Ints | int) -> Ints:
    """Random int32 that serve as further keys. With two rounds, no two keys share a sequence."""
    return _mixed(_mixed(key + counter) ^ key)


def drawn(config: Config, key: Ints, episodes: int) -> Luck:
    """From one int32 `key` for each environment."""
    users = counting(config.num_users, key)
    phases, frames, blocks = (
        hashed(hashed(key, purpose)[:, None], users) for purpose in (_PHASES, _FRAMES, _BLOCKS)
    )
    episode = (hashed(key, _EPISODE) & 0x7FFFFFFF) % episodes
    return Luck(episode, hashed(key, _NEXT), _uniform(phases), frames, blocks)


def frames_in_reach(config: Config) -> int:
    """How many of a user's frames in a row its jitter can carry into one slot."""
    return math.floor((2 * _reach_slots(config) + 1) / config.frame_period_slots) + 1


def arrivals_mbit(config: Config, quantiles: Quantiles, luck: Luck, slot: Ints | int) -> Floats:
    """The frames that arrive in `slot`, as `VideoArrivals.at` gives them."""
    xp = namespace(luck.phase)
    first = xp.ceil((slot - _reach_slots(config)) / config.frame_period_slots - luck.phase)
    frames = first + cast(counting(frames_in_reach(config), first), first.dtype)[:, None, None]
    bits = hashed(luck.for_frames, cast(frames, xp.int32))
    jitter = _looked_up(quantiles.jitter_slots, bits)
    arrives = arrival_slot(config, frames, luck.phase, jitter) == slot
    return _looked_up(quantiles.size_mbit, bits >> 16) * arrives


def block_chance(luck: Luck, slot: Ints | int) -> Floats:
    """The uniform draws [environment, user] that decide the slot's blocks."""
    return _uniform(hashed(luck.for_blocks, slot))


def _reach_slots(config: Config) -> float:
    return JITTER_BOUND * config.jitter_ms / config.slot_ms + _ROUNDING_SLOTS


def _looked_up(table: Floats, bits: Ints) -> Floats:
    return namespace(table).take(table, (bits & _HALF).reshape(-1)).reshape(bits.shape)


def _mixed(bits: Ints) -> Ints:
    """Chris Wellons's "lowbias32". Torch has only signed integers, whose shifts need a mask."""
    bits = (bits ^ ((bits >> 16) & 0xFFFF)) * 0x7FEB352D
    bits = (bits ^ ((bits >> 15) & 0x1FFFF)) * (0x846CA68B - 2**32)
    return bits ^ ((bits >> 16) & 0xFFFF)


def _uniform(bits: Ints) -> Floats:
    """From 0 to just under 1, with the 24 bits that float32 holds."""
    return cast(bits & 0xFFFFFF, namespace(bits).float32) / 2**24
