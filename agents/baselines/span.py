"""Beams as weights on the estimated directions. Every matrix is then K × K, whatever M is."""

from typing import NamedTuple

import numpy as np

from haps_env.benchmark.protocol import InformationState
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.knowledge import Estimate
from haps_env.physics.reward import outcome
from haps_env.physics.uncertainty import report_misalignment, tangent_dimension
from haps_env.support.arrays import Array, diagonal, inner, pack, unit
from haps_env.tasks.beamspace import gram_of

_POWER_GRID = np.geomspace(1e-3, 1, 13)


class Links(NamedTuple):
    """The expected links, with the noise as the unit of power."""

    gram: Array  # complex [..., K, K]: inner products of the useful parts of the channels
    leak: Array  # [..., K]: what each watt sent reaches a user with, through the estimate's error

    @classmethod
    def of(cls, config: Config, estimate: Estimate) -> "Links":
        """The links that `estimate` predicts, for directions [..., K, M]."""
        error = np.clip(estimate.error, 0, 0.999).astype(np.float64)
        snr = estimate.gain / config.noise_w
        size = np.sqrt(snr * (1 - error))
        gram = gram_of(estimate.direction.astype(np.complex128))
        leak = snr * error / tangent_dimension(config.num_antennas)
        return cls(gram * size[..., :, None] * size[..., None, :], leak)

    def received(self, weights: Array) -> tuple[Array, Array]:
        """Amplitudes hₖᴴvⱼ [..., k, j] and powers ‖vⱼ‖², for vⱼ = Σᵢ weights[i, j] hᵢ."""
        amplitudes = self.gram @ weights
        return amplitudes, np.maximum(inner(weights.mT, amplitudes.mT).real, 0)

    def regularised_inverse(self, emphasis: Array, regulariser: Array) -> Array:
        """The weights of (regulariser · I + Σₖ emphasisₖ hₖhₖᴴ)⁻¹ hⱼ."""
        identity = np.eye(self.gram.shape[-1])
        return np.linalg.inv(
            emphasis[..., None] * self.gram + regulariser[..., None, None] * identity
        )

    def directions(self, estimate: Estimate, weights: Array) -> Array:
        """The unit beams [..., K, M] that `weights` stand for."""
        mix = weights * np.sqrt(diagonal(self.gram).real)[..., None]
        mix = mix / (np.abs(mix).max(-2, keepdims=True) + 1e-300)
        return unit(mix.mT @ estimate.direction).astype(np.complex64)


def with_expected_error(config: Config, info_state: InformationState) -> InformationState:
    """The raw report with its expected misalignment, which is closer than the observed trace."""
    error = report_misalignment(config, info_state.known)
    return info_state._replace(estimate=info_state.estimate._replace(error=error))


def best_scale(
    config: Config, leak: Array, cross: Array, power_w: Array, lowest: float = 0
) -> Array:
    """The beams' powers, scaled together by at least `lowest` to the best expected reward."""
    total_w = power_w.sum(-1, keepdims=True) + 1e-300
    signal, interference = link.signal_and_interference(cross)
    interference = interference + leak * total_w
    most = config.max_power_w / total_w

    def best_of(shares: Array) -> Array:
        scales = np.minimum(np.maximum(shares * most, lowest), most)
        sinr = scales * signal / (scales * interference + 1)
        reward = outcome(config, sinr, scales * power_w).reward.mean(-1, keepdims=True)
        return np.take_along_axis(scales, reward.argmax(0)[None], axis=0)[0]

    axis = (-1, *[1] * power_w.ndim)
    coarse = best_of(_POWER_GRID.reshape(axis)) / most
    step = _POWER_GRID[1] / _POWER_GRID[0]
    return power_w * best_of(coarse * np.geomspace(1 / step, step, 13).reshape(axis))


def weakest_beam_w(config: Config) -> float:
    """The power at the lowest gate."""
    return link.beam_powers(config, np.full(config.num_users, -1.0))[0]


def as_actions(config: Config, directions: Array, power_w: Array) -> Array:
    """Actions that ask for these beams. One far too weak for the lowest gate is switched off."""
    gate = link.gate_for(config, power_w)[..., None].astype(np.float32)
    return pack(directions * (power_w > 0.01 * weakest_beam_w(config))[..., None], gate)
