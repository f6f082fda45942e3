"""From actions to precoders, SINR and energy efficiency. For any array library."""

import math

from ..compute.arrays import (
    ArrayT,
    Floats,
    all_inner,
    clip,
    diagonal,
    energy,
    namespace,
    sigmoid,
    squared,
    to_complex,
    total,
)
from ..config import Config
from .uncertainty import tangent_dimension

_GATE_SLOPE = 6.0


def asked_shares(gate: ArrayT) -> ArrayT:
    """σ(6x − ln K): the share of the budget that each gate x [..., K], clipped to ±1, asks for."""
    return sigmoid(clip(gate, -1.0, 1.0) * _GATE_SLOPE - math.log(gate.shape[-1]))


def granted_powers(config: Config, share: ArrayT) -> ArrayT:
    """Each beam's power in W [..., K]. Shares that add up to over 1 are scaled down together."""
    return share * (config.max_power_w / clip(total(share), 1.0))[..., None]


def beam_powers(config: Config, gate: ArrayT, lit: ArrayT | None = None) -> ArrayT:
    """The powers in W [..., K] that gates are granted. A beam is off where `lit` is false."""
    share = asked_shares(gate)
    return granted_powers(config, share if lit is None else share * lit)


def beam_scale(power_w: ArrayT, size: ArrayT) -> ArrayT:
    """pₖ / ‖dₖ‖², for `size` = ‖dₖ‖². A beam with no direction must have no power."""
    return power_w / (size + (size == 0))


def beam_scales(config: Config, gate: ArrayT, size: ArrayT) -> tuple[ArrayT, ArrayT]:
    """`beam_scale` and pₖ in W, from gates. A beam with no direction is off."""
    power_w = beam_powers(config, gate, size > 0)
    return beam_scale(power_w, size), power_w


def gate_for(config: Config, power_w: Floats) -> Floats:
    """The gate that asks for `power_w` [..., K], or the nearest one in range."""
    share = (power_w / config.max_power_w).clip(1e-12, 1 - 1e-6)
    gate = namespace(share).log(share.shape[-1] * share / (1 - share)) / _GATE_SLOPE
    return gate.clip(-1, 1)


def precoders(config: Config, actions: ArrayT) -> ArrayT:
    """vₖ = √pₖ dₖ / ‖dₖ‖, complex [..., K, M], for actions [..., K, 2M + 1]."""
    direction = to_complex(actions[..., :-1])
    scale = beam_scales(config, actions[..., -1], energy(direction))[0]
    return direction * (scale + 1e-30)[..., None] ** 0.5


def alignments(channel: ArrayT, direction: ArrayT) -> tuple[ArrayT, ArrayT]:
    """|hₖᴴ dⱼ|² [..., k, j], and ‖dⱼ‖² [..., j]."""
    return squared(all_inner(channel, direction)), energy(direction)


def signal_and_interference(cross: ArrayT, scale: ArrayT | None = None) -> tuple[ArrayT, ArrayT]:
    """|hₖᴴvₖ|² and Σⱼ≠ₖ |hₖᴴvⱼ|², where |hₖᴴvⱼ|² is `cross` [..., k, j] times `scale` [..., j]."""
    if scale is None:
        signal, received = diagonal(cross), total(cross)
    else:
        signal, received = diagonal(cross) * scale, (cross @ scale[..., None])[..., 0]
    return signal, clip(received - signal, 0.0)


def sinr(cross: ArrayT, noise: ArrayT | float) -> ArrayT:
    """γₖ = |hₖᴴvₖ|² / (Σⱼ≠ₖ |hₖᴴvⱼ|² + noise)."""
    signal, interference = signal_and_interference(cross)
    return signal / (interference + noise)


def estimated_sinr(
    config: Config, cross: ArrayT, power_w: ArrayT, gain: ArrayT, trace: ArrayT
) -> ArrayT:
    """The paper's γ̄, for `cross` = |ĝₖᴴvⱼ|² and a covariance spread evenly across ĝₖ."""
    return sinr(cross, leak_w(config, cross, power_w, trace) + config.noise_w / gain)


def leak_w(config: Config, cross: ArrayT, power_w: ArrayT, trace: ArrayT) -> ArrayT:
    """What one platform's beams give each user through the estimate's error, before the gain."""
    across_w = (power_w.sum(-1)[..., None] - cross.sum(-1)).clip(0, None)
    return across_w * trace / tangent_dimension(config.num_antennas)


def expected_sinr(
    config: Config, overlap: ArrayT, scale: ArrayT, power_w: ArrayT, gain: ArrayT, error: ArrayT
) -> ArrayT:
    """(1 − e)|ĝₖᴴvₖ|² / ((1 − e) Σⱼ≠ₖ |ĝₖᴴvⱼ|² + eP / (M − 1) + N / G): [..., K].

    Link adaptation chooses a scheme for it. |ĝₖᴴvⱼ|² is `overlap` [..., k, j] times `scale`
    [..., j], e is the estimate's `error`, at most 1, and P the total of `power_w`.
    """
    signal, interference = signal_and_interference(overlap, scale)
    error = clip(error, 0.0, 1.0)
    leaked_w = error * total(power_w)[..., None] / max(config.num_antennas - 1, 1)
    return (1 - error) * signal / ((1 - error) * interference + leaked_w + config.noise_w / gain)


def rate_mbps(config: Config, user_sinr: ArrayT) -> ArrayT:
    """W log₂(1 + γ)."""
    return namespace(user_sinr).log1p(user_sinr) * (config.data_bandwidth_mhz / math.log(2))


def consumed_power_w(config: Config, total_power_w: ArrayT) -> ArrayT:
    """P / η_PA, and P_fix for each platform: the denominator of the energy efficiency."""
    return total_power_w / config.pa_efficiency + config.num_platforms * config.fixed_power_w
