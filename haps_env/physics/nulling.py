"""Beams as weights on the estimated channels. Every matrix is then K × K, whatever M is."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from ..compute.arrays import (
    ArrayT,
    Complexes,
    Rows,
    all_inner,
    cast,
    clip,
    device_of,
    diagonal,
    inner,
    namespace,
    unit,
)
from ..compute.inverse import inverse
from ..config import Config
from .knowledge import Estimate
from .uncertainty import tangent_dimension

PROTECTION = 0.2  # what another platform's user counts for, where one of a platform's own has 1


@dataclass
class Links(Generic[ArrayT]):
    """The expected links, with the noise as the unit of power. For any array library."""

    gram: ArrayT  # complex [..., K, K]: inner products of the useful parts of the channels
    leak: ArrayT  # [..., K]: what each watt sent reaches a user with, through the estimate's error

    @staticmethod
    def of(config: Config, estimate: Estimate) -> "Links[Rows]":
        """The links that `estimate` predicts, for directions [..., K, M]."""
        direction = estimate.direction.astype(np.complex128)
        gram, error = all_inner(direction, direction), estimate.error.astype(np.float64)
        return Links.of_gram(config, gram, error, estimate.gain)

    @classmethod
    def of_gram(cls, config: Config, gram: ArrayT, error: ArrayT, gain: ArrayT) -> "Links[ArrayT]":
        """The same, from the inner products [..., K, K] of the estimate's unit directions."""
        error, snr = clip(error, 0.0, 0.999), gain / config.noise_w
        size = (snr * (1 - error)) ** 0.5
        leak = snr * error / tangent_dimension(config.num_antennas)
        return cls(gram * size[..., :, None] * size[..., None, :], leak)

    def received(self, weights: ArrayT) -> tuple[ArrayT, ArrayT]:
        """Amplitudes hₖᴴvⱼ [..., k, j] and powers ‖vⱼ‖², for vⱼ = Σᵢ weights[i, j] hᵢ."""
        amplitudes = self.gram @ weights
        return amplitudes, clip(inner(weights.mT, amplitudes.mT).real, 0.0)

    def regularised_inverse(self, emphasis: ArrayT, regulariser: ArrayT) -> ArrayT:
        """The weights of (regulariser · I + Σₖ emphasisₖ hₖhₖᴴ)⁻¹ hⱼ."""
        xp, device = namespace(self.gram), device_of(self.gram)
        identity = xp.eye(self.gram.shape[-1], dtype=regulariser.dtype, device=device)
        return inverse(emphasis[..., None] * self.gram + regulariser[..., None, None] * identity)

    def on_directions(self, weights: ArrayT) -> ArrayT:
        """The same beams as weights [..., i, j] on the estimate's unit directions."""
        return weights * (diagonal(self.gram).real ** 0.5)[..., None]

    def directions(self: "Links[Rows]", estimate: Estimate, weights: Complexes) -> Complexes:
        """The unit beams [..., K, M] that `weights` stand for. NumPy only."""
        mix = self.on_directions(weights)
        mix = mix / (np.abs(mix).max(-2, keepdims=True) + 1e-300)
        return unit(mix.mT @ estimate.direction).astype(np.complex64)


def emphasis(serves: ArrayT, served: ArrayT) -> ArrayT:
    """How much a platform's nulls weigh each user, given whom it `serves` and who is `served`.

    A platform cannot know whom the others serve in this slot, so it protects all their users.
    """
    return namespace(serves).where(serves, 1.0 * served, PROTECTION)


def rzf_weights(
    links: Links[ArrayT], total_w: ArrayT | float, served: ArrayT | bool = True
) -> ArrayT:
    """Weights of beams with 1 W each, which null the users that are `served` [..., K].

    `served` may also be a weight for each user.
    The regulariser counts the noise and the estimates' error, at the power `total_w` [...].
    """
    xp = namespace(links.leak)
    weighed = cast(xp.ones_like(links.leak) * served, links.leak.dtype)
    noise = xp.ones_like(links.leak[..., 0]) / clip(total_w, 1e-12)
    regulariser = ((links.leak + noise[..., None]) * weighed).sum(-1)
    weights = links.regularised_inverse(weighed, regulariser + (regulariser == 0))
    return weights / (links.received(weights)[1] + 1e-30)[..., None, :] ** 0.5
