"""The powers and the actions of beams that are weights on the estimated channels."""

import numpy as np

from haps_env.compute.arrays import Complexes, Floats, pack
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.fleet import ONE_PLATFORM, Fleet
from haps_env.physics.reward import outcome
from haps_env.physics.uncertainty import report_misalignment
from haps_env.simulation.information import InformationState

_POWER_GRID = np.geomspace(1e-3, 1, 13)


def with_expected_error(config: Config, info_state: InformationState) -> InformationState:
    """The raw report with its expected misalignment, which is closer than the observed trace."""
    error = report_misalignment(config, info_state.known_by_link)
    return info_state.acting_on(info_state.estimate_by_link._replace(error=error))


def best_scale(
    config: Config,
    leak: Floats,
    cross: Floats,
    power_w: Floats,
    lowest: float = 0,
    fleet: Fleet = ONE_PLATFORM,
) -> Floats:
    """The beams' powers, scaled together by at least `lowest` to the best expected reward.

    `leak` and `cross` are by link. Every platform knows them, and so finds the same scale.
    """
    total_w = fleet.to_owners(power_w).sum(-1, keepdims=True) + 1e-300
    signal, interference = link.signal_and_interference(fleet.total(cross))
    interference = interference + fleet.total(leak * total_w)
    most = config.max_power_w / fleet.by_platform(total_w).max(0)

    def best_of(shares: Floats) -> Floats:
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


def as_actions(config: Config, directions: Complexes, power_w: Floats) -> Floats:
    """Actions that ask for these beams. One far too weak for the lowest gate is switched off."""
    gate = link.gate_for(config, power_w)[..., None].astype(np.float32)
    return pack(directions * (power_w > 0.01 * weakest_beam_w(config))[..., None], gate)
