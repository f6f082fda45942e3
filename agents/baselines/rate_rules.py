"""`local-rule` and `graph-rule`: one formula, on three neighbors or on a platform's whole graph."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from haps_env.benchmark.policy import ObservingMethod
from haps_env.benchmark.views import Scope
from haps_env.compute.arrays import Floats, Rows
from haps_env.config import Config
from haps_env.envs.environment import Environment
from haps_env.errors import HapsError, unknown_name
from haps_env.estimation.vae.estimator import Vae
from haps_env.estimation.vae.store import vae_for
from haps_env.physics.link import gate_for
from haps_env.simulation.configure import make_config
from haps_env.step.beams import gate_shares, nearest_levels
from haps_env.tasks.reading import Reader
from haps_env.tasks.task import SUITE_TASK

from .evolution import evolved
from .rate_formula import (
    FACTOR_STEPS,
    FOR_ONE_PLATFORM,
    SUM_STEPS,
    Others,
    Parameters,
    asked_shares,
)
from .schedulers import check_traffic
from .shipped import shipped_values, suite_values
from .tuning import as_extras, episode_rewards, episodes_for, shortened, stored_for, tuned_once


class RateRule(ObservingMethod):
    """A baseline on observations. Without `parameters`, they are tuned."""

    name: ClassVar[str]
    graph: ClassVar[bool]
    takes_wrappers = False

    def __init__(
        self, config: Config, vae: Vae | None, *parameters: Any, actions: str = "power"
    ) -> None:
        check_traffic(config)
        super().__init__(config, vae, SUITE_TASK._replace(actions=actions, graph=self.graph))
        self.parameters = Parameters(*parameters or adapted(config, vae, type(self)))
        self.read, self._episodes = Reader(config, self.task), 0

    def others(self, observations: Floats) -> Others:
        """What each agent knows of the other users."""
        raise NotImplementedError

    def choose(self, observations: Floats) -> Rows:
        self._episodes = len(observations)
        share = asked_shares(self.parameters, self.read, observations, self.others(observations))
        gates = gate_for(self.config, share * self.config.equal_share_w)
        if self.task.actions == "levels":
            return nearest_levels(self.config.num_users * gate_shares(self.config, gates))
        return gates[..., None]

    def shares(self, env: Environment) -> Floats:
        """As `tuning.Tunable` has it."""
        layout: Any = self.layout
        observations = env.inside().observations
        return layout.shares(self.choose(observations), observations)

    def extras(self) -> dict[str, Floats]:
        values = list(as_extras(self.parameters, self._episodes).items())
        return dict(values[: _count(self.config)])


class LocalRule(RateRule):
    """Each agent acts on its own observation. It is a policy too."""

    name, graph = "local-rule", False

    def others(self, observations: Floats) -> Others:
        read = self.read
        closeness, backlog, slots_left = (
            read.of_neighbors(observations, name) for name in ("closeness", "backlog", "slots_left")
        )
        is_far = None
        if self.config.has_fleet:
            is_far = read.of_neighbors(observations, "other_platform") > 0
        queue = read.backlog(backlog), read.slots_left(slots_left)
        return Others(closeness, closeness, *queue, is_far, are_all=False)

    def __call__(self, observations: Mapping[str, ArrayLike] | ArrayLike) -> Any:
        if isinstance(observations, Mapping):
            return dict(zip(observations, self(np.array([*observations.values()])), strict=True))
        rows, size = np.asarray(observations, np.float32), self.read.size
        if rows.shape[-1:] != (size,):
            raise HapsError(
                f"local-rule takes observations of size {size}, with neighbors=3 and no graph, and "
                f"was given the shape {rows.shape}"
            )
        # A gate's meaning depends on the number of users, so the rows go in groups of that many.
        flat, users = rows.reshape(-1, size), self.config.num_users
        groups = np.pad(flat, [(0, -len(flat) % users), (0, 0)]).reshape(-1, users, size)
        actions = np.concatenate(self.choose(groups))[: len(flat)]
        return actions.reshape((*rows.shape[:-1], *actions.shape[1:]))


class GraphRule(RateRule):
    """Each platform works out all its users' choices together, from their rows of the graph."""

    name, graph = "graph-rule", True

    def others(self, observations: Floats) -> Others:
        read, not_own = self.read, 1 - np.eye(observations.shape[1], dtype=np.float32)
        backlog, slots_left = (read.own(observations, it).mT for it in ("backlog", "slots_left"))
        is_far = None
        if self.config.has_fleet and self.scope is not Scope.CENTRAL:
            is_far = read.of_graph(observations, "other_platform") > 0
            backlog = np.where(is_far, read.of_graph(observations, "heard_backlog"), backlog)
            heard_slots = read.of_graph(observations, "heard_slots_left")
            slots_left = np.where(is_far, heard_slots, slots_left)
        reach_from, reach_to = (
            read.of_graph(observations, name) * not_own for name in ("reach_from", "reach_to")
        )
        queue = read.backlog(backlog), read.slots_left(slots_left)
        return Others(reach_from, reach_to, *queue, is_far, are_all=True)


class CentralGraphRule(GraphRule):
    """The reference: one controller that knows every platform's queues at once."""

    name, scope = "central-graph-rule", Scope.CENTRAL


class Search(NamedTuple):
    """The size of a search, with episodes counted in their users."""

    population: int
    generations: int
    first_step: float
    users_a_candidate: int
    stored_users: int


_QUICK = Search(16, 30, 0.3, 240, 2000)


def _count(config: Config) -> int:
    """How many of the parameters matter."""
    return len(Parameters._fields) if config.has_fleet else FOR_ONE_PLATFORM


def searched(
    config: Config, vae: Vae | None, kind: type[RateRule], start: Parameters, search: Search
) -> tuple[float, ...]:
    """The parameters that earn most in training episodes, as an evolution from `start` finds."""
    config, names = shortened(config), Parameters._fields[: _count(config)]
    count, stored = (episodes_for(config, users) for users in search[-2:])
    task = kind(config, vae, *start).task
    env = stored_for(config, vae, task, stored, search.population * count)
    rng = np.random.default_rng(0)

    def values(points: Floats) -> list[Floats]:
        return [
            first * np.exp(FACTOR_STEPS[name] * axis)
            if name in FACTOR_STEPS
            else first + SUM_STEPS[name] * axis
            for name, first, axis in zip(names, start, points.T, strict=False)
        ]

    def rewards_of(points: Floats) -> Floats:
        """All candidates play side by side, and meet the same new frames in the same episodes."""
        by_env = [it.repeat(count).astype(np.float32)[:, None, None] for it in values(points)]
        seeds = rng.integers(2**31, size=count).tolist() * len(points)
        env.start(seeds, np.tile(rng.choice(stored, count, replace=False), len(points)))
        return episode_rewards(env, kind(config, vae, *by_env)).reshape(len(points), -1).mean(1)

    best = evolved(rewards_of, len(names), *search[:3], rng)
    return tuple(float(f"{value:.4g}") for value in values(best))


@tuned_once
def adapted(config: Config, vae: Vae | None, kind: type[RateRule]) -> tuple[float, ...]:
    """A quick search, from the values of the suite's tasks that are most like `config`."""
    like = "suite-fading" if config.has_link_adaptation else "suite-busy"
    like = "suite-peak" if config.has_nulling else like
    start = suite_values(GraphRule.name if kind.graph else kind.name, like)
    if config.has_fleet:
        of_fleet = suite_values(kind.name, "suite-fleet")
        start = of_fleet if like == "suite-busy" else start + of_fleet[len(start) :]
    return searched(config, vae, kind, Parameters(*start), _QUICK)


def local_rule(scenario: str = "suite-busy", actions: str = "levels", **settings: Any) -> LocalRule:
    """The baseline `local-rule` as an ordinary policy, to imitate or to collect data with.

    Off the suite it is tuned first, on training episodes, which takes some seconds.

    Args:
        scenario: the named settings to start from, with traffic.
        actions: "power" for the baseline's own gates, or "levels" for the nearest level.
        **settings: any field of `haps_env.Config`.

    Returns:
        A callable from a dict of observations to a dict of actions, or from an array [..., size] to
        an array of them. It needs `vae=True` and `neighbors=3`, as in the suite.
    """
    if actions not in ("levels", "power"):
        raise unknown_name("actions", actions, ("levels", "power"))
    config = make_config(scenario, **settings)
    check_traffic(config)
    vae = vae_for(config)
    return LocalRule(config, vae, *shipped_values(LocalRule.name, config, vae), actions=actions)
