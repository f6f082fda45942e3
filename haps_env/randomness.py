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
    return ((_PURPOSES.index(purpose) + 1) << 72) + (seed << 40) + index


def episode_generator(parent: np.random.Generator) -> np.random.Generator:
    """A generator for one episode, so that the next does not depend on this one's length."""
    return np.random.Generator(np.random.SFC64(parent.integers(2**63, size=2)))


def draw(generators: Generators, sample: Callable[[np.random.Generator], Array]) -> Array:
    """One `sample` from each environment's generator, stacked."""
    return np.stack([sample(generator) for generator in generators])


def complex_normal(generators: Generators, shape: tuple[int, ...]) -> Array:
    """CN(0, 1) draws, complex64 [environment, *shape].

    Box–Muller on the generator's raw bits, about three times as fast as `standard_normal`. The
    radius has 32 bits, so only the tail beyond a probability of 10⁻¹⁰ is cut. The phase is one
    of 4,096 equal steps, which leaves every moment of lower order than that exact.
    """
    count = math.prod(shape)
    rows = [it.bit_generator.random_raw((3 * count + 3) // 4) for it in generators]
    bits = rows[0][None] if len(rows) == 1 else np.stack(rows)
    normals = _PHASES.take(bits.view(np.uint16)[:, 2 * count : 3 * count] >> (16 - _PHASE_BITS))
    radius = bits.view(np.uint32)[:, :count].astype(np.float32)
    radius += np.float32(0.5)
    np.divide(np.float32(2.0**32), radius, out=radius)
    normals *= np.sqrt(np.log(radius, out=radius), out=radius)
    return normals.reshape(-1, *shape)
