"""The beams that the platform forms, when agents or a scheduler choose only the powers."""

from ..config import Config
from ..physics import link
from ..physics.nulling import Links, rzf_weights
from ..support.arrays import Complexes, Floats
from ..support.products import inner_products
from .beams import Beams, OwnBeams
from .information import InformationState


def scheduled_beams(
    config: Config, info_state: InformationState, share: Floats, gram: Complexes | None = None
) -> Beams:
    """The beams of `config.precoder`, which ask for `share` [environment, K] of the budget."""
    if config.has_nulling:
        return nulling_beams(config, info_state, share, gram)
    return OwnBeams(info_state.estimate.direction, share)


def nulling_beams(
    config: Config, info_state: InformationState, share: Floats, gram: Complexes | None = None
) -> Beams:
    """Regularised zero-forcing among the users that ask for power and have data waiting.

    `gram` holds the observed directions' inner products by link, if they are at hand.
    """
    estimate, queue, fleet = info_state.estimate_by_link, info_state.queue, info_state.fleet
    if queue is not None:
        share = share * (queue.backlog_mbit > 0)
    if gram is None:
        gram = inner_products(estimate.direction, estimate.direction)
    links = Links.of_gram(config, gram.astype(complex), estimate.error, estimate.gain)
    total_w = link.granted_powers(config, fleet.to_owners(share)).sum(-1)
    weights = rzf_weights(links, total_w, fleet.emphasis(share > 0))
    return OwnBeams(fleet.own(links.directions(estimate, weights)), share)
