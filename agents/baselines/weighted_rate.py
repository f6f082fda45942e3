"""`weighted-rate`: a central scheduler that looks one slot ahead."""

from typing import NamedTuple

import numpy as np

from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.simulation.information import InformationState
from haps_env.step.beams import LEVEL_SHARES
from haps_env.step.queues import QueueState

from .outlook import Outlook
from .schedulers import Scheduler
from .searches import sweep
from .tuning import as_extras, best_near


class Parameters(NamedTuple):
    """A user's need is the steady rate in bit/s/Hz that would meet its deadline."""

    price: float  # of an equal share of the budget
    urgency: float  # a weight is (slots left / D) to minus this power
    max_need: float  # a frame that needs more is given up
    spare: float  # how much more than the need and the backlog to aim for, as a share of them
    surplus_worth: float  # of a rate above the need, where one below it has 1
    stray: float  # as `Outlook.of` has it


# Where tuning starts, by precoder and link. A wider search on training episodes found them.
STARTS = {
    "mrt": Parameters(0.65, 1.95, 7.9, 0.21, 0.63, 0.0011),
    "rzf": Parameters(0.42, 1.8, 9.3, 0.19, 0.12, 0.001),
    "nr": Parameters(0.7, 2.3, 6.5, 0.18, 0.67, 0.0018),
}


class WeightedRate(Scheduler):
    """Each busy user in turn takes the level that maximises the weighted rates less the power.

    Without `parameters`, they are tuned on training episodes.
    """

    def __init__(self, config: Config, vae: Vae | None, *parameters: float) -> None:
        super().__init__(config, vae)
        self.parameters = Parameters(*parameters or best_near(config, vae, type(self), STARTS))

    def extras(self) -> dict[str, Floats]:
        return as_extras(self.parameters, self._episodes)

    def _shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        return self._search(self._outlook(info_state, self.parameters.stray), queue)

    def _search(self, outlook: Outlook, queue: QueueState) -> Floats:
        config, (price, urgency, max_need, spare, surplus_worth, _) = self.config, self.parameters
        need = queue.needed_mbit / config.mbit_per_bps_hz
        backlog = queue.backlog_mbit / config.mbit_per_bps_hz
        weight = (np.maximum(queue.slots_left, 1) / config.deadline_slots) ** -urgency
        weight = weight * ((backlog > 0) & (need <= max_need))
        order, shares = np.lexsort((backlog, queue.slots_left)), np.zeros(need.shape)
        aims = (1 + spare) * need, (1 + spare) * backlog
        worths = weight, *aims, surplus_worth, price
        sweep(*outlook, order, *worths, LEVEL_SHARES, shares)
        return shares / config.num_users
