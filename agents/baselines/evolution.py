"""CMA-ES, the evolution strategy of Hansen and Ostermeier, for a noisy reward."""

from collections.abc import Callable

import numpy as np

from haps_env.compute.arrays import Floats

_AVERAGED_SHARE = 0.2  # of the generations, whose means make the result


def evolved(
    rewards_of: Callable[[Floats], Floats],
    size: int,
    population: int,
    generations: int,
    step: float,
    rng: np.random.Generator,
) -> Floats:
    """The best point [size] that it finds, from 0 and with a first spread of `step` on each axis.

    `rewards_of` takes a generation's points [population, size]. Only their order counts.
    """
    parents = population // 2
    weights = np.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
    weights /= weights.sum()
    mass = 1 / (weights @ weights)
    # The usual learning rates.
    step_rate = (mass + 2) / (size + mass + 5)
    path_rate = (4 + mass / size) / (size + 4 + 2 * mass / size)
    rank_one = 2 / ((size + 1.3) ** 2 + mass)
    rank_all = min(1 - rank_one, 2 * (mass - 2 + 1 / mass) / ((size + 2) ** 2 + mass))
    usual_length = size**0.5 * (1 - 1 / (4 * size))  # of a standard normal vector

    def followed(path: Floats, rate: float, move: Floats) -> Floats:
        return (1 - rate) * path + (rate * (2 - rate) * mass) ** 0.5 * move

    means, covariance = [np.zeros(size)], np.eye(size)
    path: Floats = np.zeros(size)
    step_path: Floats = np.zeros(size)
    for _ in range(generations):
        variances, axes = np.linalg.eigh(covariance)
        normals = rng.standard_normal((population, size))
        moves = normals @ (axes * variances**0.5 @ axes.T)
        best = np.argsort(-rewards_of(means[-1] + step * moves), kind="stable")[:parents]
        move = weights @ moves[best]
        means.append(means[-1] + step * move)
        path = followed(path, path_rate, move)
        step_path = followed(step_path, step_rate, weights @ normals[best])
        covariance = (1 - rank_one - rank_all) * covariance + rank_one * np.outer(path, path)
        covariance += rank_all * (moves[best].T * weights) @ moves[best]
        step *= np.exp(step_rate / (1 + step_rate) * (np.linalg.norm(step_path) / usual_length - 1))
    return np.mean(means[-1 - int(_AVERAGED_SHARE * generations) :], 0)
