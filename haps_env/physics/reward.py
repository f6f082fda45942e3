"""The reward, and the record of what a slot's beams achieved."""

from typing import NamedTuple

from ..compute.arrays import ArrayT, Bools, Floats, Ints, clip, namespace, total
from ..config import Config
from .link import consumed_power_w, rate_mbps


class Outcome(NamedTuple):
    """What one slot's beams achieved."""

    sinr: Floats  # [..., K], linear
    rate_mbps: Floats  # [..., K]
    power_w: Floats  # [..., K]
    outage: Bools  # [..., K], bool
    reward: Floats  # [..., K]
    energy_efficiency_mbit_j: Floats  # [...]

    def of(self, env: int) -> "Outcome":
        """That of environment number `env` alone."""
        return Outcome(*[values[env] for values in self])


class Delivery(NamedTuple):
    """What became of the frames in one slot: [environment, user]."""

    sent_mbit: Floats
    delivered_mbit: Floats  # the whole size of the frames that were finished
    late_mbit: Floats  # the whole size of the frames that were lost
    wasted_mbit: Floats  # the part of those that had been sent
    delivered_frames: Ints
    late_frames: Ints


def outcome(
    config: Config, user_sinr: Floats, power_w: Floats, rates_mbps: Floats | None = None
) -> Outcome:
    """rₖ = ln(1 + EE / EE_ref) − w_QoS max(0, 1 − γₖ/γ_th)² + λ_pwr (1 − P / P_max).

    The arrays are [..., K]. Without `rates_mbps`, each user gets Shannon's rate.
    """
    rates = rate_mbps(config, user_sinr) if rates_mbps is None else rates_mbps
    total_w, floor = total(power_w), config.min_sinr
    efficiency = total(rates) / consumed_power_w(config, total_w)
    shared = namespace(efficiency).log1p(efficiency / config.ee_reference_mbit_j)
    shared = shared + config.power_weight * (1 - total_w / config.max_power_w)
    missing = clip(floor - user_sinr, 0.0) / max(floor, 1e-30)
    reward = shared[..., None] - config.qos_weight * (missing * missing)
    return Outcome(user_sinr, rates, power_w, user_sinr < floor, reward, efficiency)


def traffic_outcome(config: Config, link: Outcome, frames: Delivery, busy: Bools) -> Outcome:
    """rₖ = (sent − wasted − w_QoS late) / b − λ_pwr K pₖ / P_max, with b the mean offer a slot.

    The energy efficiency counts delivered frames only, and only a `busy` user can be in outage.
    """
    useful_mbit = frames.sent_mbit - frames.wasted_mbit - config.qos_weight * frames.late_mbit
    efficiency = total(frames.delivered_mbit) / slot_energy_j(config, total(link.power_w))
    reward = useful_mbit / config.offered_mbit - power_cost(config, link.power_w)
    return link._replace(
        outage=link.outage & busy, reward=reward, energy_efficiency_mbit_j=efficiency
    )


def power_cost(config: Config, power_w: ArrayT) -> ArrayT:
    """λ_pwr K pₖ / P_max."""
    return config.power_weight / config.equal_share_w * power_w


def slot_energy_j(config: Config, total_power_w: Floats) -> Floats:
    """What the platform draws in a slot in which its beams have `total_power_w` [...]."""
    return consumed_power_w(config, total_power_w) * config.slot_s
