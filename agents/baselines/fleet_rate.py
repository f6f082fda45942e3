"""`weighted-rate` for several platforms: on each by itself, or at one controller."""

from typing import NamedTuple

import numpy as np

from haps_env.compute.arrays import Complexes, Floats, Rows
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.simulation.information import InformationState
from haps_env.step.queues import QueueState

from .late import moved_on
from .outlook import Outlook
from .tuning import as_extras, best_near
from .weighted_rate import STARTS, Parameters, WeightedRate


class Guesses(NamedTuple):
    """What a platform assumes of the others, beyond what it has heard."""

    heard_rate: float  # in bit/s/Hz, at which a queue has been served since
    floor: float  # the interference from their beams that it does not foresee, over the noise


# Where tuning starts, by precoder and link. A wider search on training episodes found those for
# "mrt". The rest start from one platform's.
_CENTRAL_STARTS = STARTS | {"mrt": Parameters(0.63, 2.2, 8.1, 0.28, 0.63, 0.0011)}
_LATE_STARTS = {
    "mrt": (*Parameters(1.6, 1.8, 8.9, 0.27, 0.64, 0.0019), *Guesses(3.4, 6.8)),
    "rzf": (*_CENTRAL_STARTS["rzf"], *Guesses(3.5, 1.0)),
    "nr": (*_CENTRAL_STARTS["nr"], *Guesses(2.0, 1.0)),
}


class CentralRate(WeightedRate):
    """The reference: one controller that knows every platform's queues at once."""

    def __init__(self, config: Config, vae: Vae | None, *parameters: float) -> None:
        parameters = parameters or best_near(config, vae, type(self), _CENTRAL_STARTS)
        super().__init__(config, vae, *parameters)
        self._expected: tuple[Complexes, Outlook] | None = None

    def _all_shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        return self._search(self._fleet_outlook(info_state), queue)

    def _fleet_outlook(self, info_state: InformationState) -> Outlook:
        """It is computed again only when the estimate has changed."""
        direction, fleet = info_state.estimate_by_link.direction, info_state.fleet
        if self._expected is None or self._expected[0] is not direction:
            links, stray = self._links(info_state), self.parameters.stray
            self._expected = direction, Outlook.of_fleet(self.config, fleet, links, stray)
        return self._expected[1].with_margin(info_state.link.margin_db if info_state.link else None)


class LateRate(CentralRate):
    """Each platform searches over all users, as it knows them, and applies its own levels."""

    def __init__(self, config: Config, vae: Vae | None, *parameters: float) -> None:
        parameters = parameters or best_near(config, vae, type(self), _LATE_STARTS)
        count = len(Parameters._fields)
        super().__init__(config, vae, *parameters[:count])
        self.guesses = Guesses(*parameters[count:])

    def extras(self) -> dict[str, Floats]:
        return super().extras() | as_extras(self.guesses, self._episodes)

    def _all_shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        config, fleet, heard = self.config, info_state.fleet, info_state.state.heard.queue
        assert heard

        def as_known(own: Rows, others: Rows) -> Rows:
            return np.where(fleet.owns, fleet.to_all(own), fleet.to_all(others))

        known = QueueState(*map(as_known, queue, self._moved_on(heard)))
        central = self._fleet_outlook(info_state)
        gram, spill, noise, margin = map(fleet.to_all, central[:4])
        each = Outlook(gram, spill, noise + self.guesses.floor, margin, *central[4:])
        if info_state.link:  # a margin follows its user's blocks, so the others' are not known
            margin_db = info_state.link.margin_db
            each = each.with_margin(as_known(margin_db, np.full_like(margin_db, config.margin_db)))
        return fleet.own(self._search(each, known))

    def _moved_on(self, heard: QueueState) -> QueueState:
        config = self.config
        sent_mbit = self.guesses.heard_rate * config.mbit_per_bps_hz
        backlog_mbit, slots_left = moved_on(*heard[:2], config.backhaul_slots, sent_mbit)
        return QueueState(backlog_mbit, slots_left, backlog_mbit / np.maximum(slots_left, 1))
