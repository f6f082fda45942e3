"""Hands a simulator's slots to the step, for environments and benchmark alike."""

import numpy as np

from ..compute.arrays import Complexes, Floats
from ..errors import NotResetError
from ..step import slot
from ..step.record import Hidden
from ..step.slot import Played
from ..step.state import first_state
from .beams import Beams, beam_vectors
from .information import InformationState, known_of
from .simulator import Simulator


class Downlink:
    """One policy's side of the simulator's current episodes. Several can share a simulator.

    Each slot is `begin_slot`, then `transmit`, then the simulator's `advance`.

    Attributes:
        state: the step's.
        last: what came of the last slot.
        beams: those of the last slot.
        seen: what they were chosen from.
    """

    beams: Beams
    seen: InformationState

    def __init__(self, simulator: Simulator, num_envs: int | None = None) -> None:
        self._simulator, self._num_envs = simulator, num_envs or simulator.num_envs
        self.restart()

    @property
    def raw(self) -> InformationState:
        """The current slot, with the raw report for an estimate."""
        if self._raw is None:
            raise NotResetError
        return self._raw

    def restart(self) -> None:
        """Empties the queues, for the simulator's new episodes."""
        config = self._simulator.config
        self.state = first_state(config, np.zeros((self._num_envs, config.num_users)))
        self.last = slot.nothing_played(self.state)
        self._raw: InformationState | None = None

    def begin_slot(self) -> InformationState:
        """Takes in the slot's frames, and returns `raw`."""
        simulator = self._simulator
        self.state = slot.begin(simulator.config, self.state, simulator.arrivals_mbit())
        self._raw = InformationState(
            simulator.feedback,
            simulator.knowledge,
            self.state,
            simulator.fleet,
            simulator.slot,
            simulator.gain_scalars,
        )
        return self._raw

    def transmit(self, beams: Beams, seen: InformationState) -> Played:
        """Plays the slot. Link adaptation works from the estimate that was `seen`."""
        simulator = self._simulator
        config, fleet, threads = simulator.config, simulator.fleet, simulator.threads
        truth, estimate = simulator.truth(), seen.estimate_by_link
        known = known_of(fleet, estimate)
        hidden = Hidden(fleet.by_platform(truth.gain), simulator.block_chance())
        true, assumed = beams.alignments(truth.fading, threads), None
        if config.has_link_adaptation:
            assumed = beams.alignments(estimate.direction, threads)
        self.state, self.last = slot.transmit(
            config, self.state, known, hidden, beams.share, true, assumed
        )
        self.beams, self.seen = beams, seen
        return self.last

    def info(self) -> dict[str, Floats]:
        """The infos of the last slot, as fresh arrays [environment, user]."""
        return slot.infos(self.last, self.state)

    def sent_beams(self) -> Complexes:
        """The last slot's W [environment, antenna, user] in √W, at the powers that were granted."""
        return beam_vectors(self.beams.actions(self._simulator.config), self.state.power_w).mT
