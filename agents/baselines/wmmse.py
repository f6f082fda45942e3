"""Sum-rate beamforming by weighted MMSE, batched and solved in the channels' span.

Each pass keeps the total power fixed and writes the noise as a share of it, so the power's
multiplier has a closed form and needs no search.
"""

import math

import numpy as np

from haps_env.compute.arrays import Complexes, all_inner, diagonal, squared
from haps_env.errors import HapsError
from haps_env.physics import link
from haps_env.physics.nulling import Links, rzf_weights

_ITERATIONS = 200


def _pass(links: Links, amplitudes: Complexes) -> Complexes:
    """New weights, of any scale, that raise the sum rate at a total power of 1."""
    signal, interference = link.signal_and_interference(squared(amplitudes))
    unwanted = interference + 1
    emphasis = signal / (unwanted * (unwanted + signal)) + 1e-100
    wanted = diagonal(amplitudes) / unwanted
    return links.regularised_inverse(emphasis, emphasis.sum(-1)) * wanted[..., None, :]


def _normalised(links: Links, weights: Complexes) -> tuple[Complexes, Complexes]:
    """The weights and the amplitudes, at a total power of 1."""
    amplitudes, power = links.received(weights)
    scale = (power.sum(-1)[..., None, None] + 1e-300) ** -0.5
    return weights * scale, amplitudes * scale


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
    links = Links(all_inner(h, h), np.zeros(h.shape[:-1]))
    matched = np.broadcast_to(np.eye(h.shape[-2]), links.gram.shape)
    weights, amplitudes = _normalised(links, np.stack([matched, rzf_weights(links, 1.0)]))
    for _ in range(_ITERATIONS):
        weights, amplitudes = _normalised(links, _pass(links, amplitudes))
    rates = np.log1p(link.sinr(squared(amplitudes), 1.0)).sum(-1)
    best = np.where((rates[0] >= rates[1])[..., None, None], weights[0], weights[1])
    return best.mT @ h * math.sqrt(total_power)
