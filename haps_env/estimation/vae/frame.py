"""The VAE's inputs, in the frame of the platform's steering vector.

A vector enters the frame when it is multiplied by the conjugate of that steering vector. There
every user looks alike, and the prior is the all-ones beam.
"""

import math
from functools import cache
from typing import Generic, NamedTuple

import numpy as np

from ...compute.arrays import ArrayT, Complexes, Floats, pack, phasor
from ...config import Config
from ...physics import geometry
from ...physics.channel import renewed_share, scatter_share
from ...physics.feedback import quantisation_variance
from ...physics.knowledge import Knowledge

NUM_CONDITIONS = 6
_MAX_PROBES_EACH_SIDE = 12
_MAX_ANTENNAS_READ_WHOLE = 32


class Inputs(NamedTuple, Generic[ArrayT]):
    """What the network is given for each user, as float32."""

    spectrum: ArrayT  # [..., probes]: how much of the report lies along beams near the platform's
    conditions: ArrayT  # [..., NUM_CONDITIONS]: the Rician factor and the sizes of the errors
    scatter: ArrayT  # [..., 1]: 1 / (κ + 1)


@cache
def probes(count: int, max_pointing_deg: float) -> Complexes:
    """Conjugate beams [count, probes] along one axis, at most half a beamwidth apart."""
    span = 3.5 * math.radians(max_pointing_deg) + 0.5 / count
    each_side = min(math.ceil(span * count), _MAX_PROBES_EACH_SIDE) if count > 1 else 0
    offsets = np.linspace(-span, span, 2 * each_side + 1, dtype=np.float32)
    angle_rad = np.float32(-np.pi) * geometry.centred_indices(count)[:, None] * offsets
    return phasor(angle_rad) * count**-0.5


def carrier(config: Config, known: Knowledge) -> Complexes:
    """The platform's steering vector [..., M], with entries of size 1.

    Multiplying by it takes a vector out of the frame, and by its conjugate into the frame.
    """
    return geometry.kronecker(*geometry.axis_responses(known.cosines, config.array_shape))


def spectrum(config: Config, framed_report: Complexes, max_pointing_deg: float) -> Floats:
    """The magnitude [..., probes] of a report [..., M] along each probe, whatever its phase.

    On a small array the latents have room for part of the scatter too, so the report's own
    entries are added.
    """
    rows, cols = config.array_shape
    # With y's probes as the first axis, neither product needs its operand rearranged.
    along_y = probes(cols, max_pointing_deg).T @ framed_report.reshape(-1, cols).T
    sizes = np.abs(along_y.reshape(-1, rows) @ (4 * probes(rows, max_pointing_deg)))
    sizes = sizes.reshape(len(along_y), -1, sizes.shape[-1]).swapaxes(0, 1)
    features = sizes.reshape(*framed_report.shape[:-1], -1)
    if config.num_antennas > _MAX_ANTENNAS_READ_WHOLE:
        return features
    dephased = framed_report * phasor(-np.angle(framed_report.sum(-1, keepdims=True)))
    return pack(2 * (dephased * config.num_antennas**0.5 - 1), features)


def conditions(config: Config, known: Knowledge) -> tuple[Floats, Floats]:
    """The `conditions` [..., NUM_CONDITIONS] and `scatter` [..., 1] of `Inputs`."""
    scatter = scatter_share(known.rician)
    values = np.empty((*scatter.shape, NUM_CONDITIONS), np.float32)
    values[..., 0] = np.log10(scatter) + 1
    values[..., 1] = scatter
    values[..., 2] = quantisation_variance(config, known.rician)
    values[..., 3] = renewed_share(known.correlation, known.age_slots)
    values[..., 4] = math.log1p(config.estimation_noise * config.num_antennas)
    values[..., 5] = math.sqrt(config.steering_error_deg)
    return values, values[..., 1:2]
