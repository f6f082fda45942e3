"""Hands a simulator's slots to the step, for environments and benchmark alike."""

import numpy as np

from ..physics.knowledge import Estimate
from ..step import slot
from ..step.record import Hidden
from ..step.slot import Played
from ..step.state import first_state
from ..support.arrays import Complexes, Floats
from .beams import Beams, beam_vectors
from .information import InformationState, known_of
from .simulator import Simulator


class Downlink:
    """One policy's side of the simulator's current episodes. Several can share a simulator.

    Each slot is `begin_slot`, then `transmit`, then the simulator's `advance`.

    Attributes:
        state: the step's.
        last: what came of the last slot.
        beams: those of the last slot, or None before the first.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, config = simulator, simulator.config
        self.state = first_state(config, np.zeros((simulator.num_envs, config.num_users)))
        self.last = slot.nothing_played(self.state)
        self.beams: Beams | None = None

    def begin_slot(self) -> InformationState:
        """Takes in the slot's frames. The state's estimate is the raw report."""
        simulator = self._simulator
        self.state = slot.begin(simulator.config, self.state, simulator.arrivals_mbit())
        return InformationState(
            simulator.feedback,
            simulator.knowledge,
            self.state,
            simulator.fleet,
            simulator.slot,
            simulator.gain_scalars,
        )

    def transmit(self, beams: Beams, estimate: Estimate | None = None) -> Played:
        """Plays the slot. Link adaptation works from `estimate` by link, or the raw report."""
        simulator = self._simulator
        config, fleet, threads = simulator.config, simulator.fleet, simulator.threads
        truth, estimate = simulator.truth(), estimate or simulator.feedback
        known = known_of(fleet, estimate)
        hidden = Hidden(fleet.by_platform(truth.gain), simulator.block_chance())
        true, assumed = beams.alignments(truth.fading, threads), None
        if config.has_link_adaptation:
            assumed = beams.alignments(estimate.direction, threads)
        self.state, self.last = slot.transmit(
            config, self.state, known, hidden, beams.share, true, assumed
        )
        self.beams = beams
        return self.last

    def info(self) -> dict[str, Floats]:
        """The infos of the last slot, as fresh arrays [environment, user]."""
        return slot.infos(self.last, self.state)

    def sent_beams(self) -> Complexes:
        """The last slot's W [environment, antenna, user] in √W, at the powers that were granted."""
        assert self.beams
        return beam_vectors(self.beams.actions(self._simulator.config), self.state.power_w).mT
