"""Scores a callable from observations to actions."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import beamspace
from ..action_checks import AgentSpace, check_dict
from ..actions import action_space, agent_names
from ..arrays import Floats
from ..beams import Beams
from ..compact import BeamTask, compact_task
from ..config import Config
from ..envs.layer import Rows
from ..errors import HapsError, whole_number
from ..estimators import Estimation, Estimator
from ..task import Task, config_from_keywords
from ..vae.estimator import Vae
from ..vae.store import vae_for
from . import protocol
from .result import Result

Policy = Callable[[dict[str, Floats]], dict[str, Any]]


class PolicyError(HapsError):
    """A policy raised, or returned a bad action."""


class ObservingMethod(protocol.Method):
    """A method that sees the task's observations and nothing else."""

    def __init__(
        self,
        config: Config,
        vae: Vae | None,
        neighbors: int | None,
        *,
        track: bool = False,
        actions: str = "beams",
    ) -> None:
        self.config, self.vae, self.track, self.actions = config, vae, track, actions
        self.compact = None if neighbors is None else compact_task(config, neighbors, actions)
        self.neighbors = self.compact.neighbors if self.compact else None
        self.action_space: AgentSpace = (
            self.compact.action_space if self.compact else action_space(2 * config.num_antennas + 1)
        )

    def choose(self, observations: Floats) -> Rows:
        """The task's actions [environment, K, ...], from its observations."""
        raise NotImplementedError

    def choose_compact(self, hoods: beamspace.Neighborhoods, scalars: Floats) -> Floats:
        return self.choose(beamspace.observe(hoods, scalars))

    def act(self, sight: protocol.Sight) -> Floats | Beams:
        config, task = self.config, self.compact
        if task is None:
            return self.choose(sight.observations(config))
        task.look(sight.estimate.direction)
        if isinstance(task, BeamTask):  # written out, so that a decision's time includes that
            chosen = self.choose_compact(task.hoods, sight.scalars(config))
            return beamspace.full_actions(task.hoods, task.direction, chosen)
        return task.beams(self.choose(task.observations(sight.scalars(config))))


class _Watched(dict):
    """Remembers the last agent that a policy looked up, to name it if the policy raises."""

    last: str | None = None

    def __getitem__(self, agent: str) -> Floats:
        self.last = agent
        return super().__getitem__(agent)


def _agent_in_hand(error: BaseException, seen: _Watched) -> str | None:
    """The agent whose name or observation the policy's innermost frame held when it raised."""
    found, frame = seen.last, error.__traceback__
    names = {id(value): agent for pair in seen.items() for agent in pair[:1] for value in pair}
    while frame := frame and frame.tb_next:
        held = {names[id(it)] for it in frame.tb_frame.f_locals.values() if id(it) in names}
        found = held.pop() if len(held) == 1 else found
    return found


class UserPolicy(ObservingMethod):
    def __init__(
        self, policy: Policy, config: Config, vae: Vae | None, neighbors: int | None, **task: Any
    ) -> None:
        super().__init__(config, vae, neighbors, **task)
        self.policy, self.agents = policy, agent_names(config.num_users)
        self.size = math.prod(self.action_space.shape or ())
        self.durations_s: list[float] = []

    def start(self, episode: int) -> None:
        self.episode, self.slot = episode, 0
        try:
            getattr(self.policy, "reset", lambda: None)()
        except (Exception, SystemExit) as error:
            raise self._fault(f"the policy's reset raised {error!r}") from error

    def choose(self, observations: Floats) -> Rows:
        seen = _Watched(zip(self.agents, observations[0], strict=True))
        start_s = time.perf_counter()
        try:
            chosen = self.policy(seen)
        except (Exception, SystemExit) as error:
            agent = _agent_in_hand(error, seen) or "all agents at once"
            raise self._fault(f"the policy raised {error!r} while acting for {agent}") from error
        self.durations_s.append(time.perf_counter() - start_s)
        try:
            stacked = check_dict(chosen, self.agents, self.action_space)
        except HapsError as error:
            raise self._fault(str(error)) from None
        self.slot += 1
        return stacked[None]

    def _fault(self, cause: str) -> PolicyError:
        return PolicyError(f"episode {self.episode}, slot {self.slot}: {cause}")


class _Idle(ObservingMethod):
    """Makes the observations and the beams but no decision, to time what comes around one."""

    def choose(self, observations: Floats) -> Rows:
        space = self.action_space
        return np.zeros((*observations.shape[:-1], *(space.shape or ())), space.dtype)


def score_policy(method: UserPolicy, episodes: int, seed: int) -> Result:
    config, named = method.config, {"policy": method}
    # One episode at a time and in order, since the policy may have a memory.
    batches = [
        protocol.play(config, named, seed, range(i, i + 1))["policy"] for i in range(episodes)
    ]
    idle = _Idle(config, method.vae, method.neighbors, track=method.track, actions=method.actions)
    idle.estimation = method.estimation
    around = protocol.time_slot(config, idle, seed)
    decision_ms = around.decision_ms + 1e3 * float(np.median(method.durations_s))
    return Result.of_batches(batches, around._replace(decision_ms=decision_ms), config, int(seed))


def evaluate(
    policy: Policy,
    scenario: str = "paper",
    vae: bool = True,
    episodes: int = 500,
    *,
    neighbors: int | None = None,
    seed: int = 0,
    track: bool = False,
    actions: str = "beams",
    estimator: Estimator | Vae | None = None,
    **settings: Any,
) -> Result:
    """Scores `policy` on the held-out episodes that `evaluate.py` gives every method.

    Args:
        policy: takes the parallel environment's dict of observations, and returns a dict of
            actions. If it has a `reset` method, that is called before each episode.
        scenario: the named settings to start from.
        vae: whether the policy observes the VAE's direction, or the raw report.
        episodes: how many episodes to play.
        neighbors: as for `haps_env.parallel_env`.
        seed: which set of held-out episodes to use.
        track: as for `haps_env.parallel_env`.
        actions: as for `haps_env.parallel_env`.
        estimator: your own, in place of the VAE, as for `EstimatedObservation`. The result's
            `alignment` is then that of its directions.
        **settings: any field of `haps_env.Config`.

    Returns:
        Each metric's value in each episode.

    Raises:
        PolicyError: naming the episode, the slot and the agent.

    Examples:
        >>> def policy(observations):
        ...     return dict.fromkeys(observations, 2)
        >>> result = evaluate(policy, "xr", episodes=2, neighbors=3, actions="levels")
        >>> bool(0 < result["late_share"] < 0.3)
        True
    """
    if not callable(policy):
        raise HapsError(f"the policy must be callable, and {type(policy).__name__} is not")
    count = whole_number("episodes", episodes, 1, protocol.MAX_EPISODES)
    task = Task.checked(bool(vae), track, neighbors, actions)
    if estimator is not None and track:
        raise HapsError("give estimator or track, not both")
    config = config_from_keywords(scenario, settings)
    weights = vae_for(config) if task.vae and estimator is None else None
    method = UserPolicy(policy, config, weights, neighbors, track=task.track, actions=actions)
    if estimator is not None:
        method.estimation = Estimation.of_user(config, estimator)
    return score_policy(method, count, seed)
