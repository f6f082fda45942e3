"""The channels that a platform thinks possible, given its estimate."""

from typing import NamedTuple, Self

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints, phasor
from ..compute.normals import complex_normal
from ..config import Config
from . import geometry
from .knowledge import Estimate, Knowledge
from .uncertainty import fading_share


class Belief(NamedTuple):
    """h = √G (√(1 − w) f ĝ ⊙ exp(jπ δ · x) + √(w / M) s), for each of some users.

    Here w is the white part of tr C, s ~ CN(0, I), and x holds the antennas' places from the
    array's centre. The tilt δ is Gaussian on both direction cosines, and f is Rician fading.

    Attributes:
        estimate: with the leading axis [user].
        fading_share: [user], the share of E|f|² = 1 that is random.
        shape: the array's rows and columns.
    """

    estimate: Estimate
    fading_share: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, config: Config, estimate: Estimate, known: Knowledge, is_exact: bool) -> Self:
        """For arrays with any leading axes. An estimate that `is_exact` includes the fading."""
        return cls(estimate, fading_share(config, known) * (not is_exact), config.array_shape)

    def at(self, *index: int | Ints) -> Self:
        """That of some users, by their `index` along the leading axes."""
        estimate = Estimate._make(values[index] for values in self.estimate)
        return self._replace(estimate=estimate, fading_share=self.fading_share[index])

    def draws(
        self, count: int, rng: np.random.Generator, beams: Complexes | None = None
    ) -> Complexes:
        """Rows hᴴ of possible channel matrices, in physical units: complex64 [draw, user, M].

        With `beams` [R, M] it gives hᴴv [draw, user, R] for each beam v, which takes far less work.
        """
        direction, error, gain, tilt_share = self.estimate
        users, antennas = direction.shape
        error = np.minimum(error, 1, dtype=float)
        white = error * (1 - tilt_share)
        loss = np.minimum(error * tilt_share / np.maximum(1 - white, 1e-12), 0.99)
        deviation = np.sqrt(geometry.spread_variance(loss, self.shape))
        tilt = deviation[:, None] * rng.standard_normal((users, count, 2))
        along_x, along_y = geometry.axis_responses(tilt, self.shape)

        share = self.fading_share[:, None]
        fading = np.sqrt(1 - share) + np.sqrt(share) * _normals(rng, users, count)
        fading *= phasor(-np.pi * tilt @ (np.subtract(self.shape, 1) / 2))
        along_x *= (fading * np.sqrt(gain * (1 - white))[:, None]).astype(np.complex64)[..., None]
        sight = direction.conj().astype(np.complex64)
        if beams is None:
            steady = geometry.kronecker(along_x, along_y) * sight[:, None]
            scatter = _normals(rng, users, count, antennas)
        else:
            columns = beams.T.astype(np.complex64)
            steady = np.stack(
                [
                    geometry.kronecker(x, y) * own @ columns
                    for x, y, own in zip(along_x, along_y, sight, strict=True)
                ]
            )
            mixing = np.linalg.qr(columns, "r")  # s is white in the beams' span too
            scatter = _normals(rng, users, count, len(mixing)) @ mixing
        scatter *= np.sqrt(gain * white / antennas).astype(np.float32)[:, None, None]
        return np.ascontiguousarray((steady + scatter).swapaxes(0, 1))


def _normals(rng: np.random.Generator, *shape: int) -> Complexes:
    return complex_normal([rng], 1, shape)[0, 0]
