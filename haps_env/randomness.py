"""Random draws with one generator for each environment, and the ranges of seeds."""

from collections.abc import Callable, Sequence

import numpy as np

from .compute.arrays import Rows

Generators = Sequence[np.random.Generator]

MAX_SEED = 2**31 - 1
_PURPOSES = ("training", "evaluation", "vae-training", "vae-calibration", "vae-coverage", "stored")
SPLITS = ("test", "validation")  # of the episodes that are scored: held out, or for tuning


def episode_seed(purpose: str, seed: int, index: int) -> int:
    """The reset seed of episode `index`.

    Purposes and seeds have disjoint ranges, all above the seeds that people type, so no
    trainer meets an evaluation episode.
    """
    return ((_PURPOSES.index(purpose) + 1) << 72) + (int(seed) << 40) + int(index)


def episode_set(seed: int, split: str) -> int:
    """The number of a set of scored episodes. The validation sets follow all held-out ones."""
    return seed + SPLITS.index(split) * (MAX_SEED + 1)


def seed_and_split(number: int) -> tuple[int, str]:
    """The reverse of `episode_set`."""
    split, seed = divmod(int(number), MAX_SEED + 1)
    return seed, SPLITS[split]


def split_of(rng: np.random.Generator) -> str:
    """One of `SPLITS` if `rng` was seeded for a scored episode, and otherwise "training"."""
    seed = getattr(rng.bit_generator.seed_seq, "entropy", None)
    firsts = [episode_seed("evaluation", episode_set(0, split), 0) for split in SPLITS]
    for split, first in zip(SPLITS, firsts, strict=True):
        if isinstance(seed, int) and first <= seed < first + firsts[1] - firsts[0]:
            return split
    return "training"


def episode_generators(parents: Generators) -> Generators:
    """A new generator from each parent, so that no episode depends on the last one's length."""
    # Two draws give the numbers of `size=2`, and start faster.
    seeds = [[int(rng.integers(2**63)), int(rng.integers(2**63))] for rng in parents]
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


def draw(generators: Generators, sample: Callable[[np.random.Generator], Rows]) -> Rows:
    """One `sample` from each environment's generator, stacked."""
    return np.array([sample(generator) for generator in generators])
