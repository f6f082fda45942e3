"""From actions to precoders, SINR and energy efficiency. NumPy and torch alike."""

import math

from ..arrays import Array, all_inner, clip, diagonal, energy, namespace, squared, to_complex, total
from ..config import Config
from .uncertainty import tangent_dimension

_GATE_SLOPE = 6.0


def beam_powers(config: Config, gate: Array, direction_energy: Array) -> Array:
    """Each beam's power in W [..., K]: P_max σ(6x − ln K), projected onto the budget.

    The gate x is clipped to [−1, 1], and a beam with no direction is off.
    """
    inverse_odds = namespace(gate).exp(clip(gate, -1.0, 1.0) * -_GATE_SLOPE) * gate.shape[-1]
    share = (direction_energy > 0) / (1 + inverse_odds)
    return share * (config.max_power_w / clip(total(share), 1.0))[..., None]


def gate_for(config: Config, power_w: Array) -> Array:
    """The gate that asks for `power_w` [..., K], or the nearest one in range."""
    share = (power_w / config.max_power_w).clip(1e-12, 1 - 1e-6)
    gate = namespace(share).log(share.shape[-1] * share / (1 - share)) / _GATE_SLOPE
    return gate.clip(-1, 1)


def precoders(config: Config, actions: Array) -> Array:
    """vₖ = √pₖ dₖ / ‖dₖ‖, complex [..., K, M], for actions [..., K, 2M + 1]."""
    direction = to_complex(actions[..., :-1])
    size = energy(direction)
    power_w = beam_powers(config, actions[..., -1], size)
    return direction * ((power_w + 1e-30) / (size + (size == 0)))[..., None] ** 0.5


def alignments(channel: Array, direction: Array) -> tuple[Array, Array]:
    """|hₖᴴ dⱼ|² [..., k, j], and ‖dⱼ‖² [..., j]."""
    return squared(all_inner(channel, direction)), energy(direction)


def cross_powers(config: Config, overlap: Array, size: Array, gate: Array) -> tuple[Array, Array]:
    """|hₖᴴ vⱼ|² [..., k, j] and the powers in W, from the results of `alignments`."""
    power_w = beam_powers(config, gate, size)
    return overlap * (power_w / (size + (size == 0)))[..., None, :], power_w


def signal_and_interference(cross: Array) -> tuple[Array, Array]:
    signal = diagonal(cross)
    return signal, clip(total(cross) - signal, 0.0)


def sinr(cross: Array, noise: Array) -> Array:
    """γₖ = |hₖᴴvₖ|² / (Σⱼ≠ₖ |hₖᴴvⱼ|² + noise), for `cross` [..., k, j]."""
    signal, interference = signal_and_interference(cross)
    return signal / (interference + noise)


def estimated_sinr(
    config: Config, cross: Array, power_w: Array, gain: Array, trace: Array
) -> Array:
    """The paper's γ̄, for `cross` = |ĝₖᴴvⱼ|² and a covariance spread evenly across ĝₖ."""
    across_w = (power_w.sum(-1)[..., None] - cross.sum(-1)).clip(0, None)
    leak_w = across_w * trace / tangent_dimension(config.num_antennas)
    return sinr(cross, leak_w + config.noise_w / gain)


def rate_mbps(config: Config, user_sinr: Array) -> Array:
    """W log₂(1 + γ)."""
    return namespace(user_sinr).log1p(user_sinr) * (config.bandwidth_mhz / math.log(2))


def consumed_power_w(config: Config, total_power_w: Array) -> Array:
    """P / η_PA + P_fix: the denominator of the energy efficiency."""
    return total_power_w / config.pa_efficiency + config.fixed_power_w
