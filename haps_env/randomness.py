"""Random draws with one generator for each environment, and the ranges of seeds."""

from collections.abc import Callable, Sequence

import numpy as np

from .arrays import Array

Generators = Sequence[np.random.Generator]

MAX_SEED = 2**31 - 1
_PURPOSES = ("training", "evaluation", "vae-training", "vae-calibration", "vae-coverage")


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


def complex_normal(generators: Generators, shape: tuple[int, int]) -> Array:
    """CN(0, 1) draws, complex64 [environment, *shape].

    Box–Muller on the generator's raw bits is about twice as fast as `standard_normal`. The
    radius has 32 bits, so only the tail beyond a probability of 10⁻¹⁰ is cut.
    """
    count = shape[0] * shape[1]
    radius = np.empty((len(generators), count), np.float32)
    angle = np.empty_like(radius)
    for row, generator in enumerate(generators):
        bits = generator.bit_generator.random_raw(count)
        radius[row] = bits.view(np.uint32)[:count]
        angle[row] = bits.view(np.int32)[count:]
    radius += np.float32(0.5)
    np.divide(np.float32(2.0**32), radius, out=radius)
    np.sqrt(np.log(radius, out=radius), out=radius)
    angle *= np.float32(np.pi / 2.0**31)
    # All the results are independent, so any two of them can pair up as a complex number.
    normals = np.empty((len(generators), 2, count), np.float32)
    np.multiply(np.cos(angle), radius, out=normals[:, 0])
    np.multiply(np.sin(angle, out=angle), radius, out=normals[:, 1])
    return normals.reshape(len(generators), -1).view(np.complex64).reshape(-1, *shape)
