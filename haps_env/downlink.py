"""Plays slots. All state that actions change lives here, for environments and benchmark alike."""

from typing import NamedTuple

import numpy as np

from .actions import transmit
from .arrays import Bools, Floats
from .beams import Beams
from .physics.reward import Outcome, traffic_outcome
from .queues import Delivery, Queues, QueueState
from .sight import Sight
from .simulator import Simulator

INFO_KEYS = ("sinr", "rate_mbps", "power_w", "outage", "energy_efficiency_mbit_j")


class Played(NamedTuple):
    """A slot's record. The last two fields are None without traffic."""

    beams: Beams | None  # None before the first slot
    outcome: Outcome
    busy: Bools | None
    frames: Delivery | None


class Downlink:
    """One policy's side of the simulator's current episodes. Several can share a simulator.

    Each slot is `begin_slot`, then `transmit`, then the simulator's `advance`.
    """

    def __init__(self, simulator: Simulator) -> None:
        config, self._simulator = simulator.config, simulator
        self._queues = Queues(config, simulator.num_envs) if config.has_traffic else None
        self.queue: QueueState | None = None
        zeros = np.zeros((simulator.num_envs, config.num_users))
        nothing = Outcome(zeros, zeros, zeros, zeros, zeros, zeros[:, 0])
        frames = Delivery(zeros, zeros, zeros, zeros) if self._queues else None
        self.last = Played(None, nothing, None, frames)

    def begin_slot(self) -> Sight:
        """Takes in the slot's frames. The sight's estimate is the raw report."""
        simulator = self._simulator
        if self._queues:
            self._queues.admit(simulator.arrivals_mbit())
            self.queue = self._queues.state()
        link = simulator.feedback, simulator.knowledge, self.last.outcome.sinr
        return Sight(*link, simulator.slot, self.queue, simulator.scalars())

    def transmit(self, beams: Beams) -> Played:
        config = self._simulator.config
        busy = None if self.queue is None else self.queue.backlog_mbit > 0
        outcome, frames = transmit(config, self._simulator.truth(), beams, busy), None
        if self._queues and busy is not None:
            frames = self._queues.serve(outcome.rate_mbps * config.slot_s)
            outcome = traffic_outcome(config, outcome, frames, busy)
        self.last = Played(beams, outcome, busy, frames)
        return self.last

    def info(self) -> dict[str, Floats]:
        """The infos of the last slot, as fresh arrays [environment, user]."""
        last = self.last.outcome
        efficiency = last.energy_efficiency_mbit_j[:, None].repeat(last.sinr.shape[1], 1)
        link = last.sinr, last.rate_mbps, last.power_w, last.outage, efficiency
        info = dict(zip(INFO_KEYS, link, strict=True)) | self.traffic_info()
        return {key: values.astype(float) for key, values in info.items()}

    def traffic_info(self) -> dict[str, Floats]:
        """The infos that traffic adds. They are not copies."""
        if not (self.queue and (frames := self.last.frames)):
            return {}
        return {
            "sent_mbit": frames.sent_mbit,
            "late_mbit": frames.late_mbit,
            "delivered_mbit": frames.delivered_mbit,
            "backlog_mbit": self.queue.backlog_mbit,
        }
