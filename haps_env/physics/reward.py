"""The reward, and the record of what a slot's beams achieved."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, for_each, total
from ..config import Config
from .link import consumed_power_w, rate_mbps


class Outcome(NamedTuple):
    sinr: Array  # [..., K], linear
    rate_mbps: Array  # [..., K]
    power_w: Array  # [..., K]
    outage: Array  # [..., K], bool
    reward: Array  # [..., K]
    energy_efficiency_mbit_j: Array  # [...]

    def of(self, env: int) -> "Outcome":
        return Outcome(*[values[env] for values in self])


def outcome(config: Config, user_sinr: Array, power_w: Array) -> Outcome:
    """rₖ = ln(1 + EE / EE_ref) − w_QoS max(0, 1 − γₖ/γ_th)² + λ_pwr (1 − P / P_max)."""
    rates, total_w, floor = rate_mbps(config, user_sinr), total(power_w), config.min_sinr
    efficiency = total(rates) / consumed_power_w(config, total_w)
    shared = np.log1p(efficiency / config.ee_reference_mbit_j)
    shared = shared + config.power_weight * (1 - total_w / config.max_power_w)
    missing = np.maximum(floor - user_sinr, 0.0)
    reward = for_each(shared) - config.qos_weight / max(floor**2, 1e-200) * (missing * missing)
    return Outcome(user_sinr, rates, power_w, user_sinr < floor, reward, efficiency)
