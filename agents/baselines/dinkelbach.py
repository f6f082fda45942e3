"""Dinkelbach around WMMSE: the most energy efficiency, with the rate floor.

Dinkelbach's method turns the ratio into rate less a price on each watt. Each pass then takes
WMMSE's transmit directions, (μI + Σₖ eₖhₖhₖᴴ)⁻¹hⱼ, where eₖ prices interference at user k.
Plain WMMSE moves a power by about 1/SINR a pass and never revives a beam, so it lags behind the
floor's multipliers and diverges. Here each power solves its own optimality condition in closed
form, floor included. The stationary points are the same.

The floor is raised by a margin for the estimate's error, white and tilt. That leaves out the
fading, and is no promise.
"""

import numpy as np
from scipy.special import ndtri

from haps_env.compute.arrays import Complexes, Floats, all_inner, diagonal, squared
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.covariance import Covariance
from haps_env.physics.knowledge import Estimate
from haps_env.physics.nulling import Links
from haps_env.physics.reward import outcome

from .span import as_actions

ITERATIONS = 30  # twice as many add under 0.001 to the reward
_STEP = 0.5  # all users move at once, so each goes this share of the way, on a log scale
# The reward's penalty is quadratic, so its optimum lies just under the floor, which is an outage.
_FLOOR_MARGIN = 0.05


def _tilt_amplitudes(config: Config, estimate: Estimate) -> Complexes:
    """[axis, ..., k, i]: what a tilt of one deviation adds to hₖᴴĝᵢ, with unit noise."""
    factors = np.moveaxis(Covariance.of(estimate, config.array_shape).factors, -2, 0)
    size = np.sqrt(estimate.gain / config.noise_w)[..., None]
    return all_inner(factors, estimate.direction) * size


def _floor_with_margin(
    config: Config, links: Links, cross: Floats, tilted: Floats, power_w: Floats
) -> Floats:
    """The expected SINR whose `outage_target` quantile meets the floor.

    Beam j gives user k the power `cross` [..., k, j] as estimated, and `tilted` through the tilt.
    """
    signal, interference = link.signal_and_interference(cross)
    own_tilt, others_tilt = link.signal_and_interference(tilted)
    leaked = links.leak * power_w.sum(-1, keepdims=True)
    # The estimate's error adds a Gaussian amplitude to each beam, which gives ln γ this variance.
    # White error reaches the user through K beams apart, and a tilt through all at once.
    spread = leaked / config.num_users * (2 * interference + leaked)
    spread += others_tilt * (2 * interference + others_tilt)
    variance = spread / (interference + leaked + others_tilt + 1) ** 2
    variance += 2 * (links.leak * power_w + own_tilt) / (signal + 1e-100)
    caution = np.exp(-ndtri(config.outage_target) * np.sqrt(np.minimum(variance, 1)))
    return config.min_sinr * (1 + _FLOOR_MARGIN) * caution + 1e-12


def _best_sinr(cost: Floats, floor: Floats, penalty: Floats) -> Floats:
    """The γ ≥ 0 that maximises ln(1 + γ) − cost · γ − penalty · max(0, 1 − γ / floor)²."""
    free = 1 / cost - 1
    curve = 2 * penalty / floor**2 + 1e-100
    # Below the floor the condition is quadratic in x = 1 + γ: curve x² + slope x − 1 = 0.
    slope = cost - curve * (1 + floor)
    root = np.sqrt(slope**2 + 4 * curve) + np.abs(slope)
    held = np.where(slope > 0, 2 / root, root / (2 * curve)) - 1
    return np.maximum(np.where(free < floor, held, free), 0)


def efficient_actions(config: Config, estimate: Estimate) -> Floats:
    """Actions [..., K, 2M + 1] that maximise the energy efficiency that `estimate` predicts.

    The rate floor is a penalty with the reward's own weight, and not a hard constraint, so a user
    who cannot be served does not drain the others' power. The best iteration is returned.
    """
    links, rate_only = Links.of(config, estimate), config.replace(qos_weight=0)
    qos_weight, budget_w = config.qos_weight * (config.min_sinr > 0), config.max_power_w
    links = Links(links.gram, links.leak * (1 - estimate.tilt_share))  # only white error leaks so
    tilts, others = _tilt_amplitudes(config, estimate), 1 - np.eye(config.num_users)
    power_w = np.full_like(links.leak, config.equal_share_w)
    emphasis = 1 / (1 + links.leak * budget_w)
    watt_price = np.full_like(power_w[..., :1], 1 / config.equal_share_w)
    best_value, best_weights, best_w = np.full_like(watt_price, -np.inf), links.gram, power_w
    for _ in range(ITERATIONS):
        regulariser = watt_price + (emphasis * links.leak).sum(-1, keepdims=True)
        weights = links.regularised_inverse(emphasis, regulariser[..., 0])
        amplitudes, size = links.received(weights)
        per_watt, total_w = 1 / (size[..., None, :] + 1e-300), power_w.sum(-1, keepdims=True)
        steady = squared(amplitudes) * per_watt
        tilted = squared(tilts @ links.on_directions(weights)).sum(0) * per_watt
        each_w, gains = power_w[..., None, :], steady + tilted * others
        signal, interference = link.signal_and_interference(gains * each_w)
        unwanted = interference + links.leak * total_w + 1
        floor = _floor_with_margin(config, links, steady * each_w, tilted * each_w, power_w)
        sinr = signal / unwanted

        expected = outcome(rate_only, sinr, power_w)
        value = expected.reward - qos_weight * np.maximum(1 - sinr / floor, 0) ** 2
        value = value.mean(-1, keepdims=True)
        better = value > best_value
        best_value, best_w = np.where(better, value, best_value), np.where(better, power_w, best_w)
        best_weights = np.where(better[..., None], weights, best_weights)

        # Prices are in nats of rate. `worth` is what the reward pays for one.
        efficiency = expected.energy_efficiency_mbit_j[..., None]
        nats = np.log1p(sinr).sum(-1, keepdims=True) + 1e-50
        worth = efficiency / (efficiency + config.ee_reference_mbit_j) / nats + 1e-50
        own = diagonal(gains) + 1e-100
        harm = np.maximum((emphasis[..., None, :] @ gains)[..., 0, :] - emphasis * own, 0)
        cost = regulariser + harm
        target = _best_sinr(cost * unwanted / own, floor, qos_weight / config.num_users / worth)
        power_w = power_w * (target / (sinr + 1e-100)).clip(0.1, 10) ** _STEP
        power_w = np.maximum(power_w, 1e-9 * budget_w)
        emphasis = emphasis * (cost * power_w / unwanted / emphasis) ** _STEP

        # Dinkelbach's price of a watt, raised as far as it takes to keep to the budget.
        dinkelbach = nats / (config.pa_efficiency * link.consumed_power_w(config, total_w))
        load = power_w.sum(-1, keepdims=True) / budget_w
        watt_price = np.maximum(
            dinkelbach + config.power_weight / budget_w / worth, watt_price * load
        )
        power_w = power_w / np.maximum(load, 1)
    return as_actions(config, links.directions(estimate, best_weights), best_w)
