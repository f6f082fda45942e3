"""Closed-form precoders: matched beams, and regularised zero-forcing."""

import numpy as np

from haps_env.compute.arrays import Complexes, Floats, all_inner, pack, squared, unit
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.fleet import ONE_PLATFORM, Fleet
from haps_env.physics.knowledge import Estimate
from haps_env.physics.nulling import Links, rzf_weights

from .span import as_actions, best_scale


def matched_actions(config: Config, estimate: Estimate, fleet: Fleet = ONE_PLATFORM) -> Floats:
    """Actions [..., K, 2M + 1]: maximum-ratio beams, which share their platform's budget equally.

    Each of a platform's n beams asks for 1 / (n + 1) of it. On one platform that is the gate 0.
    """
    own = fleet.to_owners(np.ones(estimate.gain.shape))
    beams = fleet.total(own * own.sum(-1, keepdims=True))
    gate = link.gate_for(config, config.max_power_w / (beams + 1))
    return pack(estimate.direction, gate[..., None].astype(np.float32))


def rzf(h: Complexes, regulariser: float) -> Complexes:
    """Unit beams along (regulariser · I + Σₖ hₖhₖᴴ)⁻¹ hⱼ, in the shape of `h`.

    Args:
        h: complex channels [..., user, antenna].
        regulariser: in the unit of ‖h‖². Zero gives zero-forcing.
    """
    links = Links(all_inner(h, h), np.zeros(h.shape[:-1]))
    return unit(links.regularised_inverse(np.ones(1), np.asarray(regulariser)).mT @ h)


def rzf_actions(config: Config, estimate: Estimate, fleet: Fleet = ONE_PLATFORM) -> Floats:
    """Actions [..., K, 2M + 1]: regularised zero-forcing beams of equal power.

    The total power sets the regulariser, so the two are chosen in turn. `estimate` is by link.
    """
    links, total_w = Links.of(config, estimate), np.asarray(config.max_power_w)
    everyone = np.ones(fleet.own(estimate.gain).shape)
    for _ in range(2):
        weights = rzf_weights(links, total_w, fleet.emphasis(everyone))
        amplitudes, power_w = links.received(weights)
        cross = squared(amplitudes) * fleet.to_owners(everyone)[..., None, :]
        power_w = best_scale(config, links.leak, cross, fleet.own(power_w), fleet=fleet)
        total_w = fleet.to_owners(power_w).sum(-1)
    return as_actions(config, fleet.own(links.directions(estimate, weights)), power_w)
