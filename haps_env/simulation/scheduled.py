"""The beams that the platform forms, when agents or a scheduler choose only the powers."""

from ..compute.arrays import Complexes, Floats
from ..compute.products import inner_products
from ..config import Config
from ..step.beams import nulling_weights, wanted_shares
from .beams import Beams, FixedBeams, MixedBeams
from .information import InformationState, known_of


def scheduled_beams(
    config: Config, info_state: InformationState, share: Floats, gram: Complexes | None = None
) -> Beams:
    """The beams of `config.precoder`, which ask for `share` [environment, K] of the budget.

    `gram` holds the observed directions' inner products by link, if they are at hand.
    """
    estimate, state, fleet = info_state.estimate_by_link, info_state.state, info_state.fleet
    if not config.has_nulling:
        return FixedBeams(fleet, estimate.direction, gram, share)
    if gram is None:
        gram = inner_products(estimate.direction, estimate.direction)
    gram, known = gram.astype(complex), known_of(fleet, estimate)
    weights = nulling_weights(config, state, known, fleet.by_platform(gram), share)
    return MixedBeams(
        fleet, estimate.direction, gram, weights.reshape(gram.shape), wanted_shares(state, share)
    )
