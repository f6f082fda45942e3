"""Baselines for traffic, which choose the users whose beams are lit (switched on) in each slot.

Every lit beam has the same power. It is given as a level, in dB from an equal share of the budget.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from haps_env.benchmark.method import Method
from haps_env.compute.arrays import Bools, Complexes, Floats, diagonal, squared
from haps_env.compute.products import inner_products
from haps_env.config import Config
from haps_env.envs.environment import Environment
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.physics import mcs
from haps_env.physics.channel import from_db
from haps_env.physics.fleet import ONE_PLATFORM
from haps_env.physics.nulling import Links
from haps_env.simulation.beams import Beams
from haps_env.simulation.information import InformationState
from haps_env.simulation.scheduled import scheduled_beams
from haps_env.step.beams import LEVELS_DB
from haps_env.step.link_adaptation import LinkState
from haps_env.step.queues import QueueState, sendable
from haps_env.step.state import State, Status

from .outlook import Outlook
from .tuning import best_level_db, best_parameters

# The values that are tried for the thresholds of `Edf`.
_CLOSENESSES = (0.02, 0.05, 0.1, 0.17, 0.26, 0.38, 0.55, 0.75, 1.0)
_CLOSENESSES_WITH_NULLING = (0.26, 0.38, 0.55, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0)
_NEED_OVER_A_NEW_FRAME = (0.7, 1.0, 1.3, 1.7, 2.2, 3.0, 4.0, 6.0, 10.0, 20.0, 100.0)


def check_traffic(config: Config) -> None:
    """Refuses settings in which no scheduler can act."""
    if not config.has_traffic:
        raise HapsError("a scheduler needs queues: set traffic_mbps, or use the scenario xr")


def planned_rate_bps_hz(sinr: Floats, margin_db: Floats | None) -> Floats:
    """Shannon's rate, or with a margin that of the scheme that the platform would pick."""
    if margin_db is None:
        return np.log2(1 + sinr)
    return mcs.EFFICIENCY_BPS_HZ[mcs.highest_mcs(10 * np.log10(sinr + 1e-30) - margin_db)]


class Scheduler(Method):
    """Chooses the powers from a platform's queues and estimates. The platform forms the beams."""

    def __init__(self, config: Config, vae: Vae | None) -> None:
        check_traffic(config)
        self.config, self.vae = config, vae
        self._seen: tuple[Complexes, Links] | None = None
        self._episodes, self.untimed_slots = 0, config.deadline_slots

    def act(self, info_state: InformationState) -> Beams:
        return scheduled_beams(self.config, info_state, self._decided(info_state))

    def shares(self, env: Environment) -> Floats:
        """As `tuning.Tunable` has it."""
        return self._decided(env.info_state())

    def _decided(self, info_state: InformationState) -> Floats:
        assert info_state.queue
        self._episodes = len(info_state.queue.backlog_mbit)
        return self._all_shares(info_state, info_state.queue)

    def _all_shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        """`_shares`, which each platform works out as if the others' users were idle."""
        if not self.config.has_fleet:
            return self._shares(info_state, queue)
        fleet, link = info_state.fleet, info_state.link
        own_queue = QueueState(*map(fleet.to_owners, queue))
        own_link = LinkState(*map(fleet.to_owners, link)) if link else None
        sinr, power_w = map(fleet.to_owners, info_state.state[:2])
        state = State(sinr, power_w, None, own_link, (Status(own_queue, power_w),))
        each = info_state._replace(state=state, fleet=ONE_PLATFORM)
        return fleet.own(self._shares(each, own_queue))

    @abstractmethod
    def _shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        """The part of the budget that each beam asks for: [environment, user]."""

    def _links(self, info_state: InformationState) -> Links:
        """The expected links, which are computed again only when the estimate has changed."""
        estimate = info_state.estimate_by_link
        if self._seen is None or self._seen[0] is not estimate.direction:
            self._seen = estimate.direction, Links.of(self.config, estimate)
        return self._seen[1]


class LevelMethod(Scheduler):
    """Gives all lit beams one power. Without `level_db`, the best on training episodes."""

    levels_db: ClassVar[tuple[float, ...]] = tuple(np.arange(-20, 10.1, 2.5).tolist())
    any_level: ClassVar[bool] = True  # whether the tuned level may lie between those

    def __init__(self, config: Config, vae: Vae | None, level_db: float | None = None) -> None:
        super().__init__(config, vae)
        if level_db is None:
            level_db = best_level_db(config, vae, type(self), self.levels_db, self.any_level)
        self.level_db, self._share = level_db, float(from_db(level_db)) / config.num_users

    def extras(self) -> dict[str, Floats]:
        return {"level_db": np.full(self._episodes, self.level_db)}

    def _total_w(self, lit: Bools, more: int = 0) -> Floats:
        """The power that `lit` beams and so many `more` are granted in all: [environment]."""
        count = np.maximum(lit.sum(-1) + more, 1)
        return self.config.max_power_w * np.minimum(count * self._share, 1)


class ConstantLevel(LevelMethod):
    """One of the levels of `actions="levels"`, for all agents in all slots."""

    levels_db: ClassVar[tuple[float, ...]] = LEVELS_DB[1:]
    any_level = False

    def _shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        return np.full(queue.backlog_mbit.shape, self._share)


class MaxRate(LevelMethod):
    """Lights users one at a time, while the weighted sum of their useful rates rises."""

    def weights(self, queue: QueueState) -> Floats:
        """What a bit sent to each user is worth: [environment, user]."""
        return np.ones(queue.backlog_mbit.shape)

    def _shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        margin_db = info_state.link.margin_db if info_state.link else None
        return self.lit(self._links(info_state), queue, margin_db) * self._share

    def lit(self, links: Links, queue: QueueState, margin_db: Floats | None = None) -> Bools:
        """The users to serve in this slot: [environment, user].

        With link adaptation, give each user's `margin_db`. A rate is then that of the scheme that
        the platform would pick, and not Shannon's.
        """
        config, weights = self.config, self.weights(queue)[:, None]
        signal = diagonal(links.gram).real
        outlook = Outlook.of(config, links, margin_db) if config.has_nulling else None
        identity = np.eye(config.num_users, dtype=bool)
        # [environment, j, k]: what a watt on beam j disturbs user k by.
        harm = squared(links.gram) / (signal[..., None] + 1e-300) * ~identity + links.leak[:, None]
        lit, unwanted = np.zeros(signal.shape, bool), np.zeros(signal.shape)
        value, envs = np.zeros(len(lit)), np.arange(len(lit))
        while True:
            # Row j is what would follow from lighting user j too.
            if outlook is not None:
                tried = (lit[:, None] | identity) & (queue.backlog_mbit > 0)[..., None]
                rates = outlook.rates_bps_hz(tried * self._share * config.num_users)
            else:
                noise = ((lit.sum(-1) + 1) / self._total_w(lit, more=1))[:, None, None]
                sinr = signal[:, None] / (unwanted[:, None] + harm + noise)
                rates = planned_rate_bps_hz(sinr, None if margin_db is None else margin_db[:, None])
            useful = sendable(rates * config.mbit_per_bps_hz, queue.backlog_mbit[:, None])
            values = (weights * useful * (lit[:, None] | identity)).sum(-1)
            values[lit | (queue.backlog_mbit == 0)] = 0
            best = values.argmax(-1)
            rises = values[envs, best] > value
            if not rises.any():
                return lit
            chosen = envs[rises], best[rises]
            lit[chosen], value[rises] = True, values[chosen]
            unwanted[rises] += harm[chosen]


class MaxWeight(MaxRate):
    """`MaxRate`, with each user's rate weighted by its backlog."""

    def weights(self, queue: QueueState) -> Floats:
        return queue.backlog_mbit


class Edf(LevelMethod):
    """Earliest deadline first, among users that are far enough apart.

    It takes the busy users by the slots that their first frame has left, and among equals by
    their backlog, and lights each one that passes both thresholds. Give all three parameters, or
    none to have them tuned on training episodes.

    Args:
        config: settings with traffic.
        vae: the estimator, or None for the raw reports.
        level_db: each lit beam's power, in dB from an equal share of the budget.
        max_closeness: a user waits if its closeness |ĝᵢᴴĝⱼ| to a lit user is above this.
        max_needed_bps_hz: a user is skipped if meeting its deadlines would take more than this
            spectral efficiency, so that a hopeless frame disturbs nobody.
    """

    def __init__(
        self,
        config: Config,
        vae: Vae | None,
        level_db: float | None = None,
        max_closeness: float | None = None,
        max_needed_bps_hz: float | None = None,
    ) -> None:
        check_traffic(config)
        if level_db is None and max_closeness is None and max_needed_bps_hz is None:
            level_db, max_closeness, max_needed_bps_hz = self._tuned(config, vae)
        if level_db is None or max_closeness is None or max_needed_bps_hz is None:
            raise HapsError("give all of level_db, max_closeness and max_needed_bps_hz, or none")
        super().__init__(config, vae, level_db)
        self.max_closeness, self.max_needed_bps_hz = max_closeness, max_needed_bps_hz
        self._conflicts: tuple[Complexes, Bools] | None = None

    def _tuned(self, config: Config, vae: Vae | None) -> tuple[float, float, float]:
        new_frame_bps_hz = config.frame_mbit / config.deadline_slots / config.mbit_per_bps_hz
        needs_bps_hz = tuple(new_frame_bps_hz * factor for factor in _NEED_OVER_A_NEW_FRAME)
        closenesses = _CLOSENESSES_WITH_NULLING if config.has_nulling else _CLOSENESSES
        grids = self.levels_db, closenesses, needs_bps_hz
        level_db, closeness, needed_bps_hz = best_parameters(config, vae, type(self), grids)
        return round(level_db, 1), closeness, needed_bps_hz

    def extras(self) -> dict[str, Floats]:
        return super().extras() | {
            "max_closeness": np.full(self._episodes, self.max_closeness),
            "max_needed_bps_hz": np.full(self._episodes, self.max_needed_bps_hz),
        }

    def _shares(self, info_state: InformationState, queue: QueueState) -> Floats:
        return self.lit(info_state.estimate.direction, queue) * self._share

    def lit(self, direction: Complexes, queue: QueueState) -> Bools:
        """The users to serve, [environment, user], given their unit directions [..., antenna]."""
        too_close = self._too_close(direction)
        feasible = queue.needed_mbit <= self.max_needed_bps_hz * self.config.mbit_per_bps_hz
        eligible = (queue.backlog_mbit > 0) & feasible
        order = np.lexsort((queue.backlog_mbit, queue.slots_left, ~eligible))
        lit, envs = np.zeros_like(eligible), np.arange(len(eligible))
        for user in order.T[: eligible.sum(-1).max()]:
            lit[envs, user] = eligible[envs, user] & ~(too_close[envs, user] & lit).any(-1)
        return lit

    def _too_close(self, direction: Complexes) -> Bools:
        """[environment, user, user], computed again only when the estimate has changed."""
        if self._conflicts is None or self._conflicts[0] is not direction:
            closeness = np.minimum(np.abs(inner_products(direction, direction)), 1)
            self._conflicts = direction, closeness > self.max_closeness
        return self._conflicts[1]


class QueueRzf(ConstantLevel):
    """Regularised zero-forcing among the busy users, whatever `config.precoder` is."""

    levels_db, any_level = LevelMethod.levels_db, True

    def __init__(self, config: Config, vae: Vae | None, level_db: float | None = None) -> None:
        super().__init__(config.replace(precoder="rzf"), vae, level_db)


SCHEDULERS: dict[str, type[LevelMethod]] = {
    "max-rate": MaxRate,
    "max-weight": MaxWeight,
    "edf": Edf,
    "queue-rzf": QueueRzf,
}
