"""The paper's channel: a line of sight, plus white scatter that ages by Gauss–Markov."""

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints
from ..compute.compiled import compiled, writing_blocks
from ..compute.normals import complex_normal
from ..errors import HapsError
from ..physics import channel, geometry
from ..randomness import Generators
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

    def plan(self, slots: Ints, elapsed: Floats | int) -> Conditions:
        now, self._weight = self._line_of_sight_weight(slots)
        self._cosines = now.cosines
        kept = np.where(np.isinf(elapsed), 0.0, now.correlation**elapsed)
        size = np.sqrt(channel.scatter_share(now.rician) / self.config.num_antennas)
        growth = size / np.concatenate([self._size[None], size[:-1]])
        self._size = size[-1]
        self._kept = (kept * growth).astype(np.float32)
        self._renewed = (np.sqrt(channel.renewed_share(kept, 1)) * size).astype(np.float32)
        return now

    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        along_x, along_y = self._factors(self._cosines[planned, envs], self._weight[planned, envs])
        direct = geometry.kronecker(along_x, along_y)
        if out.shape != direct.shape:
            raise HapsError(f"out must have the shape {direct.shape}, not {out.shape}")
        noise = complex_normal(self._generators[envs], len(out), out.shape[2:])
        kept, renewed = self._kept[planned, envs], self._renewed[planned, envs]
        with writing_blocks(out) as fading:
            _age_and_add(self._scatter[envs], kept, renewed, noise, direct, fading)


@compiled(
    "complex64[:, :, ::1]",
    *["const float32[:, :, :]"] * 2,
    *["const complex64[:, :, :, ::1]"] * 2,
    "complex64[:, :, :, :]",
)
def _age_and_add(
    scatter: Complexes,
    kept: Floats,
    renewed: Floats,
    noise: Complexes,
    direct: Complexes,
    fading: Complexes,
) -> None:
    """Takes `scatter` [environment, user, M] through the slots, and adds the `direct` path."""
    slots, envs, users, _ = fading.shape
    for env in range(envs):
        for user in range(users):
            # All factors are real, so the real and the imaginary parts are treated alike.
            state = scatter[env, user].view(np.float32)
            for slot in range(slots):
                new = noise[slot, env, user].view(np.float32)
                line = direct[slot, env, user].view(np.float32)
                out = np.ascontiguousarray(fading[slot, env, user]).view(np.float32)
                keep, renew = kept[slot, env, user], renewed[slot, env, user]
                for part in range(len(state)):
                    state[part] = keep * state[part] + renew * new[part]
                    out[part] = line[part] + state[part]
