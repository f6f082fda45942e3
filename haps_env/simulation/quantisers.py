"""How a terminal turns the channel that it measures into a report."""

import math
from typing import Protocol

import numpy as np

from ..compute.arrays import Complexes, Floats, unit
from ..compute.threads import ONE_THREAD, Threads
from ..config import Config
from ..physics import codebook, feedback
from ..randomness import Generators, draw


class Quantiser(Protocol):
    """Arrays are [report, environment, user, ...]. Delay and loss are not its concern."""

    def plan(self, generators: Generators, rician: Floats) -> None:
        """Prepares a block of reports, given the Rician factor of the channels they tell of."""

    def quantise(
        self, planned: slice, envs: slice, channel: Complexes, noise: Complexes, out: Complexes
    ) -> None:
        """Writes unit reports of `channel` to `out`, for that part of the planned block.

        `noise` is CN(0, I), and may be overwritten.
        """


class PaperQuantiser:
    """The paper's: an isotropic error whose size follows from the bits and the Rician factor."""

    def __init__(self, config: Config, threads: Threads = ONE_THREAD) -> None:
        self._config, self._threads = config, threads
        self._along: Complexes = np.empty(0, np.complex64)
        self._across: Floats = np.empty(0, np.float32)

    def plan(self, generators: Generators, rician: Floats) -> None:
        config, shape = self._config, (len(rician), self._config.num_users)
        rest = max(config.num_antennas - 1.5, 0)

        def plan_group(envs: slice) -> tuple[Complexes, Floats]:
            """Arrays are [environment, report, user]."""
            gamma = draw(generators[envs], lambda rng: rng.standard_gamma(rest, shape))
            normals = draw(generators[envs], lambda rng: rng.standard_normal((3, *shape)))
            variance = feedback.quantisation_variance(config, rician[:, envs].swapaxes(0, 1))
            return feedback.report_mix(config, variance, normals.swapaxes(0, 1), gamma)

        along, across = self._threads.map_rows(plan_group, len(generators), 2 * math.prod(shape))
        self._along, self._across = along.swapaxes(0, 1), across.swapaxes(0, 1)

    def quantise(
        self, planned: slice, envs: slice, channel: Complexes, noise: Complexes, out: Complexes
    ) -> None:
        along, across = self._along[planned, envs], self._across[planned, envs]
        feedback.make_report(channel, noise, along, across, out)


class CodebookQuantiser:
    """3GPP's Type I: the DFT beam that best matches the terminal's noisy view of the direction."""

    def __init__(self, config: Config, oversampling: int) -> None:
        self._config, self._oversampling = config, oversampling

    def plan(self, generators: Generators, rician: Floats) -> None:
        """The search has no randomness of its own."""

    def quantise(
        self, planned: slice, envs: slice, channel: Complexes, noise: Complexes, out: Complexes
    ) -> None:
        noise *= self._config.estimation_noise**0.5
        noise += unit(channel)
        out[...] = codebook.best_codewords(noise, self._config.array_shape, self._oversampling)


def quantiser_for(config: Config, threads: Threads = ONE_THREAD) -> Quantiser:
    """The codebook if the settings ask for one, and otherwise the paper's quantiser."""
    if config.codebook_oversampling:
        return CodebookQuantiser(config, config.codebook_oversampling)
    return PaperQuantiser(config, threads)
