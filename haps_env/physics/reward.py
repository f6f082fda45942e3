"""The reward, and the record of what a slot's beams achieved."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..config import Config
from .link import energy_efficiency_mbit_j


@dataclass(frozen=True)
class Outcome:
    sinr: Array  # [..., K], linear
    power_w: Array  # [..., K]
    outage: Array  # [..., K], bool
    reward: Array  # [..., K]
    energy_efficiency_mbit_j: Array  # [...]


def shortfall(user_sinr: Array, min_sinr: Array) -> Array:
    """max(0, 1 − γ / γ_th), from 0 to 1."""
    return np.maximum(min_sinr - user_sinr, 0) / np.maximum(min_sinr, 1e-300)


def outcome(config: Config, user_sinr: Array, power_w: Array) -> Outcome:
    """rₖ = ln(1 + EE / EE_ref) − w_QoS max(0, 1 − γₖ/γ_th)² + λ_pwr (1 − P / P_max)."""
    total_w = power_w.sum(-1)
    efficiency = energy_efficiency_mbit_j(config, user_sinr, total_w)
    shared = np.log1p(efficiency / config.ee_reference_mbit_j)
    shared = shared + config.power_weight * (1 - total_w / config.max_power_w)
    missing = shortfall(user_sinr, config.min_sinr)
    reward = shared[..., None] - config.qos_weight * missing**2
    return Outcome(user_sinr, power_w, missing > 0, reward, efficiency)
