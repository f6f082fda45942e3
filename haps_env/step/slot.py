"""One slot: `begin`, then one of `observations.py` for the agents to act on, then `transmit`."""

from typing import NamedTuple

from ..compute.arrays import Floats, cast, namespace
from ..config import Config
from ..physics.reward import Delivery, Outcome, outcome, traffic_outcome
from . import link_adaptation, queues, reception
from .beams import Alignments, wanted_shares
from .link_adaptation import Blocks
from .record import Hidden, Known
from .state import State, Status

INFO_KEYS = ("sinr", "rate_mbps", "power_w", "outage", "energy_efficiency_mbit_j")


class Played(NamedTuple):
    """What came of a slot, with arrays [environment, user]."""

    outcome: Outcome
    frames: Delivery | None  # with traffic
    blocks: Blocks | None  # with link adaptation


def begin(config: Config, state: State, arrivals_mbit: Floats | None) -> State:
    """Takes in the slot's frames [frame, environment, user], and moves the backhaul on."""
    frames, queue = state.frames, None
    if frames and arrivals_mbit is not None:
        frames = queues.admitted(config, frames, arrivals_mbit)
        queue = queues.summed_up(config, frames)
    backhaul = (*state.backhaul[1:], Status(queue, state.power_w))
    return State(state.sinr, state.power_w, frames, state.link, backhaul)


def transmit(
    config: Config,
    state: State,
    known: Known,
    hidden: Hidden,
    share: Floats,
    true: Alignments,
    assumed: Alignments | None = None,
) -> tuple[State, Played]:
    """Sends the beams over the true channel, serves the queues and rewards the agents.

    Args:
        config: the settings.
        state: as `begin` gave it.
        known: what the platforms know of their links.
        hidden: what is true of them.
        share: [environment, K], the part of its platform's budget that each beam asks for.
        true: the beams against the true channels.
        assumed: the beams against the estimates. Link adaptation needs it.
    """
    powers = reception.granted(config, known.serves, wanted_shares(state, share), true)
    power_w = powers.power_w.sum(0)
    sinr = reception.sinr(hidden.gain, true, powers, config.noise_w)

    link, blocks = state.link, None
    if link:
        assert assumed and hidden.chance is not None
        expected_sinr = reception.expected_sinr(config, known, assumed, powers)
        schemes = link_adaptation.chosen_schemes(link, expected_sinr, power_w)
        link, blocks = link_adaptation.sent_blocks(config, link, schemes, sinr, hidden.chance)
    achieved = outcome(config, sinr, power_w, blocks.rate_mbps if blocks else None)

    frames, queue, delivery = state.frames, state.now.queue, None
    if frames and queue:
        frames, delivery = queues.served(frames, achieved.rate_mbps * config.slot_s)
        achieved = traffic_outcome(config, achieved, delivery, queue.backlog_mbit > 0)
    return State(sinr, power_w, frames, link, state.backhaul), Played(achieved, delivery, blocks)


def nothing_played(first: State) -> Played:
    """What the infos tell of before the first slot, from the `first_state`."""
    zeros = first.sinr
    none = cast(zeros, namespace(zeros).int32)
    return Played(
        Outcome(zeros, zeros, zeros, zeros > 0, zeros, zeros[:, 0]),
        Delivery(zeros, zeros, zeros, zeros, none, none) if first.frames else None,
        link_adaptation.no_blocks(zeros) if first.link else None,
    )


def infos(played: Played, following: State) -> dict[str, Floats]:
    """Fresh arrays [environment, user], once the slot that follows has begun."""
    achieved, frames, blocks = played
    queue = following.now.queue
    efficiency = achieved.energy_efficiency_mbit_j[:, None] + 0 * achieved.power_w
    usual = achieved.sinr, achieved.rate_mbps, achieved.power_w, achieved.outage, efficiency
    found = dict(zip(INFO_KEYS, usual, strict=True))
    if frames and queue:
        found["sent_mbit"] = frames.sent_mbit
        found["late_mbit"] = frames.late_mbit
        found["delivered_mbit"] = frames.delivered_mbit
        found["backlog_mbit"] = queue.backlog_mbit
    if blocks:
        found["mcs"], found["block_lost"] = blocks.mcs, blocks.lost
    return {key: cast(values, achieved.sinr.dtype) for key, values in found.items()}
