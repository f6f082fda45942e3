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
    words = _raw_words(generators, slots, (3 * count + 3) // 4)
    normals = np.empty((slots, len(generators), count), np.complex64)
    _box_muller(words, _PHASES, normals)
    return normals.reshape(slots, len(generators), *shape)


def _raw_words(generators: Sequence[np.random.Generator], slots: int, count: int) -> Words:
    """Each generator's `random_raw`: [environment, slot, count]."""
    sources = [rng.bit_generator for rng in generators]
    is_repeated = len(set(sources)) < len(sources)  # its draws must then follow each other
    if is_repeated or not all(type(source) is np.random.SFC64 for source in sources):
        return np.array([source.random_raw((slots, count)) for source in sources])
    states = [source.state for source in sources]
    registers = np.array([state["state"]["state"] for state in states])
    words = np.empty((len(sources), slots * count), np.uint64)
    _sfc64(registers, words)
    for source, state, advanced in zip(sources, states, registers, strict=True):
        state["state"]["state"] = advanced
        source.state = state
    return words.reshape(len(sources), slots, count)


@compiled("uint64[:, ::1]", "uint64[:, ::1]")
def _sfc64(registers: Words, words: Words) -> None:
    """Doty-Humphrey's generator, which NumPy has too, but runs with a call for each word."""
    for env in range(len(words)):
        a, b, c, counter = registers[env]
        for index in range(words.shape[1]):
            word = a + b + counter
            a = b ^ (b >> np.uint64(11))
            b = c + (c << np.uint64(3))
            c = (c << np.uint64(24) | c >> np.uint64(40)) + word
            counter += np.uint64(1)
            words[env, index] = word
        registers[env, 0], registers[env, 1], registers[env, 2] = a, b, c
        registers[env, 3] = counter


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
