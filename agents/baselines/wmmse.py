"""Sum-rate beamforming by weighted MMSE, batched and solved in the channels' span.

Arrays are [platform, ..., K], and a platform's weights are zero for the others' beams. Powers are
shares of one platform's budget.
"""

import math

import numpy as np

from haps_env.compute.arrays import Bools, Complexes, Floats, all_inner, diagonal, squared
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.physics import link
from haps_env.physics.fleet import Fleet
from haps_env.physics.knowledge import Estimate
from haps_env.physics.nulling import Links, rzf_weights
from haps_env.simulation.beams import OwnBeams

_ITERATIONS = 100
_NEWTON_STEPS = 8
_TINY = 1e-100


def _at_budget(links: Links, weights: Complexes) -> tuple[Complexes, Complexes, Floats]:
    """The weights, each user's own amplitude, and its interference and noise.

    All beams are scaled together until a platform is at its budget, which lowers no SINR.
    """
    amplitudes, power = links.received(weights)
    total = power.sum(-1, keepdims=True)
    scale = 1 / (total.max(0) + 1e-300)
    amplitudes = amplitudes.sum(0) * np.sqrt(scale)[..., None]
    interference = link.signal_and_interference(squared(amplitudes))[1]
    unwanted = interference + (links.leak * total).sum(0) * scale + 1
    return weights * np.sqrt(scale)[..., None], diagonal(amplitudes), unwanted


def _regulariser(values: Floats, demand: Floats, least: Floats) -> Floats:
    """The smallest μ ≥ `least` whose power Σ demand / (values + μ)² is within the budget.

    One over the root of that power is concave and nearly linear in μ, so Newton's method is quick.
    """
    regulariser = least
    for _ in range(_NEWTON_STEPS):
        each = demand / (values + regulariser) ** 2
        power, slope = (it.sum(-1, keepdims=True) for it in (each, each / (values + regulariser)))
        regulariser = regulariser + np.maximum(np.sqrt(power) - 1, 0) * power / (slope + _TINY)
    return regulariser


def _pass(links: Links, owns: Bools, own: Complexes, unwanted: Floats) -> Complexes:
    """Weights that raise the sum rate: each platform's (μI + Σₖ eₖhₖhₖᴴ)⁻¹hⱼ, for its own μ."""
    sinr = squared(own) / unwanted
    emphasis = sinr / (1 + sinr) / unwanted
    root = np.sqrt(emphasis)
    values, vectors = np.linalg.eigh(root[..., :, None] * links.gram * root[..., None, :])
    values = values.clip(0)
    wanted = owns * np.sqrt(1 + sinr) * np.exp(1j * np.angle(own))
    along = vectors.conj().mT * wanted[..., None, :]
    least = (emphasis * links.leak).sum(-1, keepdims=True) + 1e-12 * values[..., -1:] + _TINY
    regulariser = _regulariser(values, values * squared(along).sum(-1), least)
    return root[..., None] * vectors @ (along / (values + regulariser)[..., None])


def _sum_rate_weights(links: Links, owns: Bools) -> Complexes:
    """A local optimum: the better of those from a matched and from a zero-forcing start."""
    found = []
    for start in (np.eye(owns.shape[-1]), rzf_weights(links, 1.0)):
        start = start * owns[..., None, :]
        total = links.received(start)[1].sum(-1)[..., None, None]
        weights, own, unwanted = _at_budget(links, start / np.sqrt(total + 1e-300))
        for _ in range(_ITERATIONS):
            weights, own, unwanted = _at_budget(links, _pass(links, owns, own, unwanted))
        found.append((weights, np.log1p(squared(own) / unwanted).sum(-1)[..., None, None]))
    (first, first_rate), (second, second_rate) = found
    return np.where(first_rate >= second_rate, first, second)


def sum_rate_beams(config: Config, estimate: Estimate, fleet: Fleet) -> OwnBeams:
    """The beams of all platforms together, for the sum rate that `estimate` by link predicts."""
    links = Links.of(config, estimate._replace(gain=estimate.gain * config.max_power_w))
    apart = Links(fleet.by_platform(links.gram), fleet.by_platform(links.leak))
    weights = _sum_rate_weights(apart, fleet.by_platform(fleet.owns)).reshape(links.gram.shape)
    share = fleet.own(links.received(weights)[1])
    return OwnBeams(fleet.own(links.directions(estimate, weights)), share)


def wmmse(h: Complexes, total_power: float, noise: float) -> Complexes:
    """Precoders that locally maximise the sum rate, with Σₖ ‖vₖ‖² = `total_power`.

    Args:
        h: channels [..., user, antenna]. User k receives hₖᴴ Σⱼ vⱼsⱼ plus noise.
        total_power: the power budget.
        noise: each user's noise power, in the same unit.

    Returns:
        Precoders of the shape of `h`, from the better of a matched and a zero-forcing start.

    Examples:
        >>> precoders = wmmse(np.diag([2.0, 1.0]), total_power=2.0, noise=1.0)
        >>> (abs(precoders) ** 2).sum(-1).round(3)  # water-filling
        array([1.375, 0.625])
    """
    h = np.asarray(h, np.complex128)
    if h.ndim < 2 or not np.isfinite(h).all():
        raise HapsError("h must be a finite array [..., user, antenna]")
    if not (0 < total_power < math.inf and 0 < noise < math.inf):
        raise HapsError("total_power and noise must be positive and finite")
    h = h * math.sqrt(total_power / noise)
    links = Links(all_inner(h, h)[None], np.zeros((1, *h.shape[:-1])))
    (weights,) = _sum_rate_weights(links, np.ones(links.leak.shape, bool))
    return weights.mT @ h * math.sqrt(total_power)
