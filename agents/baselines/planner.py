"""`planner`: a central scheduler that plans each waiting frame's slots up to its deadline."""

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
from .searches import anneal
from .tuning import as_extras, best_near

_FIRST_TEMPERATURE = 1.5
_MOVES_A_USER = 1250


class Parameters(NamedTuple):
    """What makes up for the frames and the fading that a plan does not know of."""

    spare: float  # a plan with less to spare than this share of what is due counts as at risk
    later_price: float  # what a share costs more at the deadline's end than now


# Where tuning starts, by precoder and link.
_STARTS = {"mrt": Parameters(0.15, 1.0), "rzf": Parameters(0.3, 0.5), "nr": Parameters(1.5, 1.5)}


class Planner(Scheduler):
    """Anneals a plan, plays its first slot, and starts the next search from the rest.

    Without `parameters`, they are tuned on training episodes.
    """

    moves_a_user = _MOVES_A_USER

    def __init__(self, config: Config, vae: Vae | None, *parameters: float) -> None:
        super().__init__(config, vae)
        self.parameters = Parameters(*parameters or best_near(config, vae, _Hasty, _STARTS))
        self._plans = np.zeros(0)  # shares [environment, slot ahead, user]

    def extras(self) -> dict[str, Floats]:
        return as_extras(self.parameters, self._episodes)

    def _shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        config, (spare, later_price) = self.config, self.parameters
        ahead = np.arange(config.deadline_slots)
        plans = np.zeros((self._episodes, len(ahead), config.num_users))
        if info_state.slot:
            plans[:, :-1] = self._plans[:, 1:]
        self._plans = plans * (ahead[:, None] < queue.slots_left[:, None])

        # Every episode gets the same draws, so its result does not depend on its batch.
        rng, moves = np.random.default_rng(info_state.slot), self.moves_a_user * config.num_users
        allowed_rises = np.linspace(_FIRST_TEMPERATURE, 0, moves) * rng.exponential(size=moves)
        due_mbit = np.minimum(queue.needed_mbit * queue.slots_left, queue.backlog_mbit)
        due = due_mbit / config.mbit_per_bps_hz
        margin_db = info_state.link.margin_db if info_state.link else None
        anneal(
            *Outlook.of(config, self._links(info_state), margin_db),
            due,
            spare * due,
            self._sizes(info_state),
            queue.slots_left,
            config.frame_mbit / config.mbit_per_bps_hz,
            (1 + config.qos_weight) * config.frame_mbit / config.offered_mbit,
            config.power_weight + later_price * ahead / len(ahead),
            LEVEL_SHARES,
            allowed_rises,
            rng.random((moves, 4)),
            self._plans,
        )
        return self._plans[:, 0] / config.num_users

    def _sizes(self, info_state: InformationState) -> Floats:
        """What each user would lose, in mean frames. The built-in ones are all about that size."""
        frames = info_state.state.frames
        assert frames
        waiting_mbit = (frames.size_mbit * (frames.unsent_mbit > 0)).sum(0, dtype=float)
        is_built_in = self.config.traffic is None
        return np.ones(waiting_mbit.shape) if is_built_in else waiting_mbit / self.config.frame_mbit


class _Hasty(Planner):
    """Stands in for the planner in tuning, which would otherwise take many minutes."""

    moves_a_user = _MOVES_A_USER // 10
