"""Beams as K × K tables, and those that a platform forms when its agents choose only powers.

Such a beam is a mixture of the platform's estimated directions, dⱼ = Σᵢ Wᵢⱼ ĝᵢ, and for fixed beams
W is the identity. So two tables say all that the link needs: `gram`, of ĝᵢᴴĝⱼ, and its like for the
true channels, of hᵢᴴĝⱼ. Both are [platform, environment, K, K].
"""

from typing import NamedTuple

import numpy as np

from ..compute.arrays import Bools, Complexes, Floats, Ints, constant, inner, squared
from ..config import Config
from ..physics import link
from ..physics.channel import from_db
from ..physics.nulling import Links, emphasis, rzf_weights
from .record import Known
from .state import State

LEVELS_DB = (-np.inf, -10.0, -5.0, 0.0, 5.0)  # from an equal share of the budget
LEVEL_SHARES = from_db(np.array(LEVELS_DB))
# The shares at which the nearest level in dB changes. A faint beam stays on, since it often carries
# the last bits of a frame.
_LEVEL_BOUNDS = np.sqrt(LEVEL_SHARES[:-1] * LEVEL_SHARES[1:])
# A gate of −1 switches a beam off. With nulling even a faint beam costs the others a null, so there
# any gate below this one does, which is about 20 dB under an equal share.
OFF_GATE = -0.75


class Alignments(NamedTuple):
    """How well each beam's direction dⱼ matches each user's channel hₖ, or an estimate of that.

    It is as if every platform sent every beam. Only a beam's own platform gives it power.
    """

    overlap: Floats  # [platform, environment, k, j]: |hₖᴴdⱼ|², with E‖hₖ‖² = 1
    size: Floats  # [platform, environment, j]: ‖dⱼ‖². A beam with no direction is off


def level_shares(config: Config, levels: Ints, like: Floats) -> Floats:
    """The part of the budget that each level asks for, in the precision of `like`."""
    return constant(LEVEL_SHARES / config.num_users, like)[levels]


def nearest_levels(equal_shares: Floats) -> Ints:
    """The level that is nearest to each power, which is in equal shares of the budget."""
    return np.searchsorted(_LEVEL_BOUNDS, equal_shares)


def gate_shares(config: Config, gate: Floats) -> Floats:
    """The part of the budget that each gate [environment, K] asks for, in a scheduling task."""
    return link.asked_shares(gate) * (gate >= OFF_GATE if config.has_nulling else gate > -1)


def wanted_shares(state: State, share: Floats) -> Floats:
    """A beam whose queue is empty is off, and takes no share of the budget."""
    queue = state.now.queue
    return share if queue is None else share * (queue.backlog_mbit > 0)


def granted_w(config: Config, serves: Bools, share: Floats) -> Floats:
    """By platform: each keeps to its own budget, and gives the others' beams no power."""
    return link.granted_powers(config, share * serves)


def nulling_weights(
    config: Config, state: State, known: Known, gram: Complexes, share: Floats
) -> Complexes:
    """W of regularised zero-forcing, among the users that ask for power and have data waiting."""
    share = wanted_shares(state, share)
    links = Links.of_gram(config, gram, known.error, known.gain)
    total_w = granted_w(config, known.serves, share).sum(-1)
    return links.on_directions(rzf_weights(links, total_w, emphasis(known.serves, share > 0)))


def mixed_sizes(weights: Complexes, gram: Complexes) -> Floats:
    """‖dⱼ‖², the diagonal of WᴴGW."""
    return inner(weights.mT, (gram @ weights).mT).real


def mixed_overlap(weights: Complexes, products: Complexes) -> Floats:
    """|hₖᴴdⱼ|², from the `products` hₖᴴĝᵢ. With `gram` in their place it is the expected one."""
    return squared(products @ weights)
