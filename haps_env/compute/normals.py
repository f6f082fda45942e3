"""Complex normal numbers, of which a step needs two for each user and antenna."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .arrays import Complexes
from .compiled import compiled

Words = NDArray[np.uint64]

_PHASE_BITS = 12
_PHASES = np.exp(2j * np.pi * (np.arange(2**_PHASE_BITS) + 0.5) / 2**_PHASE_BITS).astype("F")
_MANTISSA_BITS = 23
_ROOT_HALF_BITS = np.float32(0.5**0.5).view(np.int32)


def complex_normal(
    generators: Sequence[np.random.Generator], slots: int, shape: tuple[int, ...]
) -> Complexes:
    """CN(0, 1) draws, complex64 [slot, environment, *shape], the same in one call or in several.

    Box–Muller on the generator's raw bits, several times as fast as `standard_normal`. The
    radius has 32 bits, so only the tail beyond a probability of 10⁻¹⁰ is cut. The phase is one
    of 4,096 equal steps, which leaves every moment of lower order than that exact.
    """
    count = math.prod(shape)
    size = slots, (3 * count + 3) // 4
    words = np.array([rng.bit_generator.random_raw(size) for rng in generators])
    normals = np.empty((slots, len(generators), count), np.complex64)
    _box_muller(words, _PHASES, normals)
    return normals.reshape(slots, len(generators), *shape)


@compiled("uint64[:, :, ::1]", "const complex64[::1]", "complex64[:, :, ::1]")
def _box_muller(words: Words, phases: Complexes, normals: Complexes) -> None:
    """√(−ln u) e^(jφ). A slot's words hold 32 bits for each u, and then 16 for each φ."""
    real = np.float32

    def log(value: np.float32) -> np.float32:
        """The library's log has no vector form. This one is as exact, for a value of 1 or more."""
        # With value = m 2ᵉ and m near 1, ln m = 2 artanh s, whose series converges fast.
        bits = real(value).view(np.int32)
        exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
        mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(real)
        s = (mantissa - real(1)) / (mantissa + real(1))
        series = real(2) + s * s * (real(2 / 3) + s * s * (real(2 / 5) + s * s * real(2 / 7)))
        return real(np.int32(exponent)) * real(math.log(2)) + s * series

    slots, envs, count = normals.shape
    radius = np.empty(count, real)
    for env in range(envs):
        for slot in range(slots):
            uniform = words[env, slot].view(np.uint32)
            angle = words[env, slot].view(np.uint16)[2 * count :]
            for index in range(count):
                radius[index] = np.sqrt(log(real(2**32) / (real(uniform[index]) + real(0.5))))
            for index in range(count):
                phase, size = phases[angle[index] >> np.uint16(16 - _PHASE_BITS)], radius[index]
                normals[slot, env, index] = complex(size * phase.real, size * phase.imag)
