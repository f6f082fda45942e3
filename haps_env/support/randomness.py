"""Random draws with one generator for each environment, and the ranges of seeds."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .arrays import Array

Generators = Sequence[np.random.Generator]

MAX_SEED = 2**31 - 1
_PURPOSES = ("training", "evaluation", "vae-training", "vae-calibration", "vae-coverage")
_PHASE_BITS = 12
_PHASES = np.exp(2j * np.pi * (np.arange(2**_PHASE_BITS) + 0.5) / 2**_PHASE_BITS).astype("F")


def episode_seed(purpose: str, seed: int, index: int) -> int:
    """The reset seed of episode `index`.

    Purposes and seeds have disjoint ranges, all above the seeds that people type, so no
    trainer meets an evaluation episode.
    """
    return ((_PURPOSES.index(purpose) + 1) << 72) + (int(seed) << 40) + int(index)


def episode_generators(parents: Generators) -> Generators:
    """A new generator from each parent, so that no episode depends on the last one's length."""
    return [np.random.Generator(np.random.SFC64(rng.integers(2**63, size=2))) for rng in parents]


def draw(generators: Generators, sample: Callable[[np.random.Generator], Array]) -> Array:
    """One `sample` from each environment's generator, stacked."""
    return np.array([sample(generator) for generator in generators])


def complex_normal(generators: Generators, slots: int, shape: tuple[int, ...]) -> Array:
    """CN(0, 1) draws, complex64 [slot, environment, *shape], the same in one call or in several.

    Box–Muller on the generator's raw bits, about three times as fast as `standard_normal`. The
    radius has 32 bits, so only the tail beyond a probability of 10⁻¹⁰ is cut. The phase is one
    of 4,096 equal steps, which leaves every moment of lower order than that exact.
    """
    count = math.prod(shape)
    rows = [rng.bit_generator.random_raw((slots, 1, (3 * count + 3) // 4)) for rng in generators]
    bits = rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1)
    radius = bits.view(np.uint32)[..., :count].astype(np.float32)
    phase = bits.view(np.uint16)[..., 2 * count : 3 * count] >> (16 - _PHASE_BITS)
    del rows, bits  # so that the next arrays take over memory that is in the cache
    radius += 0.5
    np.divide(2.0**32, radius, out=radius)
    np.sqrt(np.log(radius, out=radius), out=radius)
    normals = _PHASES.take(phase, mode="wrap")  # the fastest mode; no index is out of range
    normals *= radius.astype(np.complex64)
    return normals.reshape(slots, -1, *shape)
