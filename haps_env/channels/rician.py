"""The paper's channel: a line of sight, plus white scatter that ages by Gauss–Markov."""

import numpy as np

from ..physics import channel, geometry
from ..support.arrays import Array
from ..support.randomness import Generators, complex_normal
from .moving import MovingUsers
from .source import Conditions


class RicianChannel(MovingUsers):
    """g = √(κ/(κ+1)) e^(−j2πd/λ) a + √(1/(κ+1)) s, with s[n] = α s[n−1] + √(1−α²) w[n]."""

    def reset(self, generators: Generators, max_cycles: int) -> None:
        super().reset(generators, max_cycles)
        self._generators = generators
        shape = (len(generators), self.config.num_users, self.config.num_antennas)
        self._scatter = np.zeros(shape, np.complex64)  # at its size in the channel
        self._size = np.ones(shape[:-1])

    def plan(self, slots: Array, elapsed: Array) -> Conditions:
        now, self._weight = self._line_of_sight_weight(slots)
        self._cosines = now.cosines
        kept = np.where(np.isinf(elapsed), 0.0, now.correlation**elapsed)
        size = np.sqrt(channel.scatter_share(now.rician) / self.config.num_antennas)
        growth = size / np.concatenate([self._size[None], size[:-1]])
        self._size = size[-1]
        # Complex, since NumPy multiplies complex by complex faster than complex by real.
        self._kept = (kept * growth).astype(np.complex64)[..., None]
        renewed = np.sqrt(channel.renewed_share(kept, 1)) * size
        self._renewed = renewed.astype(np.complex64)[..., None]
        return now

    def fading(self, planned: slice, envs: slice, out: Array) -> None:
        scatter = complex_normal(self._generators[envs], len(out), out.shape[2:])
        scatter *= self._renewed[planned, envs]
        state = before = self._scatter[envs]
        for now, kept in zip(scatter, self._kept[planned, envs], strict=True):
            now += np.multiply(before, kept, out=state)
            before = now
        state[...] = before
        along_x, along_y = self._factors(self._cosines[planned, envs], self._weight[planned, envs])
        np.add(geometry.kronecker(along_x, along_y), scatter, out=out)
