"""The decoder's direction and tr C, as fast as a step needs them.

The mean is linear in the hidden layer h: μ ∝ [h, 1] B. So every inner product between the mean
and the Jacobian's columns follows from the small matrix B Bᴴ, which is worked out once.
"""

import numpy as np

from ...compute.arrays import Complexes, Floats, to_complex, total
from ...compute.dense import Weights
from . import network
from .frame import Inputs


def _times_complex(real: Floats, matrix: Complexes) -> Complexes:
    """`real @ matrix`, for half the work of a complex product."""
    return (real @ matrix.view(np.float32)).view(np.complex64)


class _QuadraticForms:
    """xᵀAx for each of some symmetric A [form, n, n], which skips A's upper right quarter."""

    def __init__(self, matrices: Floats) -> None:
        self._half = half = matrices.shape[-1] // 2
        lower = (np.tril(matrices) + np.tril(matrices, -1)).swapaxes(0, 1).astype(np.float32)
        self._left = lower[:, :, :half].reshape(len(lower), -1)
        self._right = lower[half:, :, half:].reshape(half, -1)

    def __call__(self, vectors: Floats) -> Floats:
        """[user, form], for `vectors` [user, n]."""
        top, bottom = vectors[:, : self._half], vectors[:, self._half :]
        shape = len(vectors), -1, self._half
        forms = (vectors @ self._left).reshape(shape) @ top[..., None]
        forms += (bottom @ self._right).reshape(shape) @ bottom[..., None]
        return forms[..., 0]


class FoldedDecoder:
    """Gives the unit μ and the trace of Π⊥ (diag σ_g² + J diag σ_z² Jᴴ) Π⊥ / ‖μ‖²."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        rows = np.vstack([weights["decoder_mean_weight"], weights["decoder_mean_bias"]])
        output = to_complex(rows.astype(np.float64))
        output[-1] += 1  # the all-ones beam
        gram = output @ output.conj().T
        self._output, self._gram = output.astype(np.complex64), gram.astype(np.complex64)
        # Latent l moves the mean by (first[l] · slopes) B, whose energy is a form in the slopes.
        first = weights["decoder_in_weight"][: network.LATENTS]
        self._moved = _QuadraticForms(first[:, :, None] * gram[:-1, :-1].real * first[:, None])
        self._first = np.ascontiguousarray(first.T)

    def __call__(
        self, latent: Floats, latent_variance: Floats, inputs: Inputs
    ) -> tuple[Complexes, Floats]:
        """The unit mean [user, M] in the frame, and tr C [user]."""
        hidden, spread = network.decoder_layers(self._weights, latent, inputs)
        slopes = 1 - hidden * hidden
        hidden = np.column_stack([hidden, np.ones(len(hidden), np.float32)])
        overlaps = _times_complex(hidden, self._gram)  # of the mean with each row of B
        shrink = 1 / np.vecdot(hidden, overlaps.real)[:, None]
        mean = _times_complex(hidden * np.sqrt(shrink), self._output)

        moved = self._moved(slopes)
        for part in (overlaps.real, overlaps.imag):  # a move along the mean is no error
            moved -= ((slopes * part[:, :-1]) @ self._first) ** 2 * shrink
        from_latents = np.vecdot(moved, latent_variance / network.prior_variance(inputs))
        power = np.abs(mean)
        power *= power
        from_antennas = (total(spread) - np.vecdot(spread, power)) * inputs.scatter[:, 0]
        return mean, (from_latents + from_antennas) * shrink[:, 0]
