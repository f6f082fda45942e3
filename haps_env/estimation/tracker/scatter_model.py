"""The state model: the scatter's power and ageing, on each kind of channel."""

from typing import NamedTuple

import numpy as np
from scipy.special import j0, jn_zeros

from ...channels.clustered import NUM_PATHS
from ...compute.arrays import Floats
from ...config import Config
from ...physics.channel import scatter_share
from ...physics.knowledge import Knowledge
from ...physics.uncertainty import white_share

# J₀ falls until J₁'s first zero, and over that range √(1 − J₀) is nearly a straight line.
_TURNS_RAD = np.linspace(0, jn_zeros(1, 1)[0], 256)
_TURN_KEYS = np.sqrt(1 - j0(_TURNS_RAD))
_NODES = np.exp(np.arange(-5, 14, dtype=np.float32))  # of an integral over ln t, one apart


class Scatter(NamedTuple):
    """The statistics of some users' scatter: [user] each."""

    power: Floats  # the mean share of the direction that lies across the line of sight
    correlation: Floats  # α, over one slot
    turn_rad: Floats  # θ, by which it turns against the line of sight in a slot, either way


def scatter_model(config: Config, known: Knowledge) -> Scatter:
    """The scatter's power and ageing, for `known` [user, ...]."""
    share, zeros = scatter_share(known.rician), np.zeros_like(known.rician)
    white = share * (1 - 1 / config.num_antennas)
    if config.has_external_channel:  # any user's may last: `AgeingEstimator` finds out how long
        return Scatter(white, zeros + 1, zeros)
    if config.environment:  # each path has a Doppler shift of its own, of which α says nothing
        return Scatter(_faded(share, white_share(config, known)), zeros, zeros)
    turn_rad = np.interp(np.sqrt(1 - known.correlation), _TURN_KEYS, _TURNS_RAD)
    return Scatter(white, known.correlation, turn_rad)


def _faded(share: Floats, across: Floats) -> Floats:
    """The direction's mean part across the line of sight, if only `across` of `share` lies there.

    That energy, A, counts for more whenever the energy X along the line of sight fades:
    E[A / (A + X)] = ∫ E[A exp(−tA)] E[exp(−tX)] dt, for A of two complex normals and a Rician X.
    """
    energies = np.array([across, share - across, 1 - share], np.float32)
    mean, fading, steady = energies[..., None] * _NODES
    half = 1 + mean / 2
    faded = (mean * np.exp(-steady / (1 + fading)) / (half * half * half * (1 + fading))).sum(-1)
    return faded + (across - faded) / NUM_PATHS  # the paths' mean tilt fades along with X
