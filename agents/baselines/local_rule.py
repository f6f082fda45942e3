"""`local-rule`: each agent acts on its own observation, with three neighbors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from haps_env.benchmark.policy import ObservingMethod
from haps_env.compute.arrays import Floats, Ints
from haps_env.config import MAX_MARGIN_DB, Config
from haps_env.envs.environment import Environment
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.simulation.configure import make_config
from haps_env.step.beams import LEVEL_SHARES, level_shares
from haps_env.tasks.names import observation_names
from haps_env.tasks.task import SUITE_TASK

from .late import moved_on
from .schedulers import check_traffic, planned_rate_bps_hz
from .shipped import shipped_values
from .tuning import as_extras, best_near

_NEIGHBORS = 3
_USUAL_NEED = 3.0
_SPARE = 1.1  # times the backlog is the highest rate that is worth anything


class Parameters(NamedTuple):
    """A user's need is the steady rate in bit/s/Hz that would meet its deadline."""

    max_need: float  # a frame that needs more is given up
    max_closeness: float  # two users that are closer take turns
    backlog_rank: float  # what a frame of backlog adds to a user's rank, where a deadline adds 1
    floor: float  # the interference from beyond the neighbors, relative to a perfect beam
    neighbor_share: float  # the power that a neighbor is taken to use
    price: float  # of an equal share of the budget, at the usual need
    price_slope: float  # how fast its logarithm falls with the need
    least_rate: float  # whatever the price, it takes a level that gives this share of its need


# Where tuning starts, by precoder and link. A wider search on training episodes found them.
_STARTS = {
    "mrt": Parameters(8.3, 0.3, 1.25, 0.024, 2.2, 2.4, 0.43, 0.6),
    "rzf": Parameters(9.5, 0.88, 1.0, 0.009, 1.15, 2.5, 0.38, 1.0),
    "nr": Parameters(6.5, 0.3, 1.1, 0.03, 1.5, 1.2, 0.3, 1.5),
}
_FLEET_STARTS = _STARTS | {"mrt": Parameters(8.3, 0.49, 0.9, 0.025, 2.4, 1.1, 0.74, 0.47)}


class LocalRule(ObservingMethod):
    """A baseline, and a policy on observations. Without `parameters`, they are tuned."""

    takes_wrappers = False

    def __init__(self, config: Config, vae: Vae | None, *parameters: float) -> None:
        check_traffic(config)
        super().__init__(config, vae, SUITE_TASK)
        starts = _FLEET_STARTS if config.has_fleet else _STARTS
        self.parameters = Parameters(*parameters or best_near(config, vae, type(self), starts))
        self._names, self._episodes = observation_names(config, **self.task._asdict()), 0

    def __call__(self, observations: Mapping[str, ArrayLike] | ArrayLike) -> Any:
        if isinstance(observations, Mapping):
            levels = self(np.array(list(observations.values())))
            return dict(zip(observations, levels.tolist(), strict=True))
        rows = np.asarray(observations)
        if rows.shape[-1:] != (len(self._names),):
            raise HapsError(
                f"local-rule takes observations of size {len(self._names)}, with neighbors=3 and "
                f"actions='levels', and was given the shape {rows.shape}"
            )
        return self.choose(rows.reshape(1, -1, len(self._names))).reshape(rows.shape[:-1])

    def shares(self, env: Environment) -> Floats:
        """As `tuning.Tunable` has it."""
        return level_shares(self.config, self.choose(env.inside().observations), np.zeros(()))

    def extras(self) -> dict[str, Floats]:
        return as_extras(self.parameters, self._episodes)

    def choose(self, observations: Floats) -> Ints:
        config, rule, self._episodes = self.config, self.parameters, len(observations)
        closeness = self._of_neighbors(observations, "closeness")
        backlog, slots_left, needed_rate = (
            self._of_all(observations, name, closeness)
            for name in ("backlog", "slots_left", "needed_rate")
        )
        need = np.expm1(needed_rate) * (config.offered_mbit / config.mbit_per_bps_hz)
        if config.has_fleet:
            backlog, slots_left = self._moved_on(observations, backlog, slots_left, need)
        wants = (backlog > 0) & (need <= rule.max_need)
        rank = slots_left + rule.backlog_rank * backlog

        closeness = closeness * wants[..., 1:]
        too_close = closeness > rule.max_closeness
        waits = (too_close & (rank[..., 1:] < rank[..., :1])).any(-1)

        rates = self._rates_bps_hz(observations, (closeness * ~too_close) ** 2)
        most = _SPARE * backlog[..., :1] * (config.frame_mbit / config.mbit_per_bps_hz)
        crowding = (np.minimum(closeness / rule.max_closeness, 1) ** 2).sum(-1, keepdims=True)
        price = rule.price * np.exp(-rule.price_slope * (need[..., :1] - _USUAL_NEED) - crowding)
        best = 1 + (np.minimum(rates, most) - price * LEVEL_SHARES)[..., 1:].argmax(-1)
        too_low = (rates[..., 1:-1] < rule.least_rate * need[..., :1]).sum(-1)
        return np.maximum(best, 1 + too_low) * (wants[..., 0] & ~waits)

    def _moved_on(
        self, observations: Floats, backlog: Floats, slots_left: Floats, need: Floats
    ) -> tuple[Floats, Floats]:
        """A neighbor on another platform is taken to have had the rate that it needed."""
        config, delay = self.config, self.config.backhaul_slots
        is_late = np.pad(
            self._of_neighbors(observations, "other_platform"), [(0, 0), (0, 0), (1, 0)]
        )
        slots, frames_a_slot = config.deadline_slots, config.mbit_per_bps_hz / config.frame_mbit
        backlog, left = moved_on(
            backlog, np.rint(slots_left * slots), delay * is_late, need * frames_a_slot
        )
        return backlog, left / slots

    def _rates_bps_hz(self, observations: Floats, overlap: Floats) -> Floats:
        """At each level, [..., level], if the neighbors with this `overlap` are served too."""
        rule, margin_db = self.parameters, None
        noise = 10.0 ** -self._own(observations, "snr") + rule.floor
        if self.config.has_nulling:  # a null costs signal, and leaves no interference
            kept = np.maximum(1 - overlap, 0) ** rule.neighbor_share
            sinr = LEVEL_SHARES * kept.prod(-1, keepdims=True) / noise
        else:
            sinr = LEVEL_SHARES / (noise + rule.neighbor_share * overlap.sum(-1, keepdims=True))
        if self.config.has_link_adaptation:
            margin_db = self._own(observations, "margin") * MAX_MARGIN_DB
        return planned_rate_bps_hz(sinr, margin_db)

    def _own(self, observations: Floats, name: str) -> Floats:
        return observations[..., [self._names.index(name)]]

    def _of_neighbors(self, observations: Floats, name: str) -> Floats:
        places = [self._names.index(f"neighbor_{rank + 1}_{name}") for rank in range(_NEIGHBORS)]
        return observations[..., places]

    def _of_all(self, observations: Floats, name: str, closeness: Floats) -> Floats:
        """The agent's value and then its neighbors', which it observes times their closeness."""
        others = self._of_neighbors(observations, name) / np.maximum(closeness, 1e-30)
        return np.concatenate([self._own(observations, name), others], axis=-1)


def local_rule(scenario: str = "suite-busy", **settings: Any) -> LocalRule:
    """The baseline `local-rule` as an ordinary policy, to imitate or to collect data with.

    Off the suite it is tuned first, on training episodes, which takes some seconds.

    Args:
        scenario: the named settings to start from, with traffic.
        **settings: any field of `haps_env.Config`.

    Returns:
        A callable from a dict of observations to a dict of levels, or from an array [..., size] to
        an array [...]. It needs `vae=True`, `neighbors=3` and `actions="levels"`, as in the suite.
    """
    config = make_config(scenario, **settings)
    check_traffic(config)
    vae = vae_for(config)
    return LocalRule(config, vae, *shipped_values("local-rule", config, vae))
