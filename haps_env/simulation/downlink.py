"""Plays slots. All state that actions change lives here, for environments and benchmark alike."""

from typing import NamedTuple

import numpy as np

from ..config import Config
from ..physics.knowledge import Estimate
from ..physics.reward import Delivery, Outcome, traffic_outcome
from ..support.arrays import Bools, Complexes, Floats
from .backhaul import Backhaul, Status
from .beams import Beams, beam_vectors
from .information import InformationState, Shared
from .link_adaptation import Blocks, LinkAdaptation
from .queues import Queues, QueueState
from .simulator import Simulator
from .transmission import on_true_channel, with_link_adaptation

INFO_KEYS = ("sinr", "rate_mbps", "power_w", "outage", "energy_efficiency_mbit_j")


class Played(NamedTuple):
    """A slot's record, with arrays [environment, user]."""

    beams: Beams | None  # None before the first slot
    outcome: Outcome
    busy: Bools | None  # with traffic
    frames: Delivery | None  # with traffic
    blocks: Blocks | None = None  # with link adaptation

    def sent_beams(self, config: Config) -> Complexes:
        """W [environment, antenna, user] in √W, at the powers that were granted."""
        assert self.beams
        return beam_vectors(self.beams.actions(config), self.outcome.power_w).mT


class Downlink:
    """One policy's side of the simulator's current episodes. Several can share a simulator.

    Each slot is `begin_slot`, then `transmit`, then the simulator's `advance`.
    """

    def __init__(self, simulator: Simulator) -> None:
        config, num_envs = simulator.config, simulator.num_envs
        self._simulator = simulator
        self._queues = Queues(config, num_envs) if config.has_traffic else None
        self._adaptation = LinkAdaptation(config, num_envs) if config.has_link_adaptation else None
        self._backhaul = Backhaul(config, num_envs) if config.has_fleet else None
        self.queue: QueueState | None = None
        zeros = np.zeros((num_envs, config.num_users))
        nothing = Outcome(zeros, zeros, zeros, zeros, zeros, zeros[:, 0])
        frames = Delivery(zeros, zeros, zeros, zeros) if self._queues else None
        blocks = Blocks.none(zeros.shape) if self._adaptation else None
        self.last = Played(None, nothing, None, frames, blocks)

    def begin_slot(self) -> InformationState:
        """Takes in the slot's frames. The state's estimate is the raw report."""
        simulator = self._simulator
        if self._queues:
            self._queues.admit(simulator.arrivals_mbit())
            self.queue = self._queues.state()
        fleet, feedback, known, shared = (
            simulator.fleet,
            simulator.feedback,
            simulator.knowledge,
            None,
        )
        if self._backhaul:
            now = Status(self.queue, self.last.outcome.power_w)
            shared = Shared(fleet, feedback, known, now, self._backhaul.exchange(now))
        return InformationState(
            fleet.own_fields(feedback),
            fleet.own_fields(known),
            self.last.outcome.sinr,
            simulator.slot,
            self.queue,
            self._adaptation.state if self._adaptation else None,
            shared,
            fleet.own(simulator.scalars()),
        )

    def transmit(self, beams: Beams, estimate: Estimate | None = None) -> Played:
        """Plays the slot. Link adaptation works from `estimate` by link, or the raw report."""
        simulator, config = self._simulator, self._simulator.config
        busy = None if self.queue is None else self.queue.backlog_mbit > 0
        truth, blocks, frames = simulator.truth(), None, None
        threads, fleet = simulator.threads, simulator.fleet
        if self._adaptation:
            estimate, chance = estimate or simulator.feedback, simulator.block_chance()
            outcome, blocks = with_link_adaptation(
                config, truth, estimate, beams, busy, self._adaptation, chance, threads, fleet
            )
        else:
            outcome = on_true_channel(config, truth, beams, busy, threads, fleet)
        if self._queues and busy is not None:
            frames = self._queues.serve(outcome.rate_mbps * config.slot_s)
            outcome = traffic_outcome(config, outcome, frames, busy)
        self.last = Played(beams, outcome, busy, frames, blocks)
        return self.last

    def info(self) -> dict[str, Floats]:
        """The infos of the last slot, as fresh arrays [environment, user]."""
        last = self.last.outcome
        efficiency = last.energy_efficiency_mbit_j[:, None].repeat(last.sinr.shape[1], 1)
        link = last.sinr, last.rate_mbps, last.power_w, last.outage, efficiency
        info = dict(zip(INFO_KEYS, link, strict=True)) | self.optional_info()
        return {key: values.astype(float) for key, values in info.items()}

    def optional_info(self) -> dict[str, Floats]:
        """The infos [environment, user] that traffic and link adaptation add. Not copies."""
        info: dict[str, Floats] = {}
        frames, blocks = self.last.frames, self.last.blocks
        if self.queue and frames:
            info["sent_mbit"] = frames.sent_mbit
            info["late_mbit"] = frames.late_mbit
            info["delivered_mbit"] = frames.delivered_mbit
            info["backlog_mbit"] = self.queue.backlog_mbit
        if blocks:
            info["mcs"] = blocks.mcs.astype(float)
            info["block_lost"] = blocks.lost.astype(float)
        return info
