"""The paper's channel: a line of sight, plus white scatter that ages by Gauss–Markov."""

import numpy as np

from ..arrays import Array
from ..physics import channel, geometry
from ..randomness import Generators, complex_normal
from .moving import MovingUsers


class RicianChannel(MovingUsers):
    def reset(self, generators: Generators, max_cycles: int) -> None:
        super().reset(generators, max_cycles)
        shape = (len(generators), self.config.num_users, self.config.num_antennas)
        self._scatter = np.zeros(shape, np.complex64)

    def plan(self, slots: Array, elapsed: Array) -> None:
        now, self._along_x, self._along_y = self.line_of_sight(slots)
        kept = np.where(np.isinf(elapsed), 0.0, now.correlation**elapsed)
        size = np.sqrt(channel.scatter_share(now.rician) / self.config.num_antennas)
        # Complex, since NumPy multiplies complex by complex faster than complex by real.
        weights = np.stack([kept, np.sqrt(channel.renewed_share(kept, 1)), size], axis=1)
        self._weights = weights.astype(np.complex64)[..., None]

    def fading(self, index: int, envs: slice, generators: Generators, out: Array) -> None:
        kept, renewed, size = self._weights[index, :, envs]
        scatter = self._scatter[envs]
        innovation = complex_normal(generators, scatter.shape[1:])
        innovation *= renewed
        scatter *= kept
        scatter += innovation
        np.multiply(scatter, size, out=out)
        out += geometry.kronecker(self._along_x[index, envs], self._along_y[index, envs])
