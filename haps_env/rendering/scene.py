"""What is kept of the played slots in order to draw them. It needs no matplotlib."""

from typing import NamedTuple

import numpy as np

from ..compute.arrays import Bools, Floats, Ints
from ..physics.fleet import Fleet
from ..physics.knowledge import Truth
from ..physics.platform import Platform
from ..physics.reward import Outcome
from ..simulation.downlink import Downlink
from ..simulation.simulator import Simulator

TIMELINE_SLOTS = 50


class TrafficSlot(NamedTuple):
    """One slot with traffic. Arrays are [environment, user]."""

    slot: int
    power_w: Floats
    backlog_mbit: Floats  # what the slot met
    slots_left: Ints  # for the first frame, this slot included; 0 with an empty queue
    late_mbit: Floats
    block_lost: Bools


class Scene(NamedTuple):
    """One slot, as its beams met it. Arrays are [environment, user, ...].

    Attributes:
        truth: where the users were, by link. It has no fading.
        actions: the beams as full actions, or None if the slot has not been played.
        timeline: with traffic, the last `TIMELINE_SLOTS` slots up to this one.
        platform: as it was turned.
        fleet: who served whom.
    """

    slot: int
    truth: Truth
    actions: Floats | None
    outcome: Outcome
    timeline: tuple[TrafficSlot, ...]
    platform: Platform
    fleet: Fleet


def scene_of(
    simulator: Simulator, downlink: Downlink, actions: Floats | None, before: Scene | None = None
) -> Scene:
    """The current slot, between the downlink's `transmit` and the simulator's `advance`.

    Args:
        simulator: holds the users' places.
        downlink: holds the queues and the outcome.
        actions: [environment, user, 2M + 1], or None before `transmit`.
        before: the scene of the slot before, whose timeline goes on.
    """
    played, queue = downlink.last, downlink.raw.queue
    timeline = before.timeline if before else ()
    if queue and played.frames:
        nothing = np.zeros_like(queue.backlog_mbit)
        power_w, late_mbit, lost = nothing, nothing, nothing > 0
        if actions is not None:
            power_w, late_mbit = played.outcome.power_w, played.frames.late_mbit
            lost = played.blocks.lost if played.blocks else lost
        now = TrafficSlot(
            simulator.slot, power_w, queue.backlog_mbit, queue.slots_left, late_mbit, lost
        )
        timeline = (*timeline, now)[-TIMELINE_SLOTS:]
    truth = simulator.truth()
    places = Truth(np.empty(0, np.complex64), truth.gain, truth.cosines.copy())
    platform = simulator.true_platform()
    return Scene(
        simulator.slot, places, actions, played.outcome, timeline, platform, simulator.fleet
    )
