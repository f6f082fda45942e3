"""Scores a callable from observations to actions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import beamspace
from ..actions import agent_names, stack_actions
from ..arrays import Array
from ..config import Config, make_config
from ..errors import HapsError, whole_number
from ..vae.estimator import Vae
from ..vae.store import vae_for
from . import protocol
from .result import Result

Policy = Callable[[dict[str, Array]], dict[str, Any]]


class PolicyError(HapsError):
    """A policy raised, or returned a bad action."""


class ObservingMethod(protocol.Method):
    """A method that sees the task's observations and nothing else."""

    def __init__(self, config: Config, vae: Vae | None, neighbors: int | None) -> None:
        self.config, self.vae = config, vae
        self.neighbors = None if neighbors is None else beamspace.check_neighbors(config, neighbors)

    def choose(self, observations: Array) -> Array:
        """The task's actions [environment, K, size], from its observations."""
        raise NotImplementedError

    def choose_compact(self, hoods: beamspace.Neighborhoods, scalars: Array) -> Array:
        return self.choose(beamspace.observe(hoods, scalars))

    def act(self, sight: protocol.Sight) -> Array:
        if self.neighbors is None:
            return self.choose(sight.observations(self.config))
        direction = sight.estimate.direction
        hoods = beamspace.neighborhoods(beamspace.gram_of(direction), self.neighbors)
        chosen = self.choose_compact(hoods, sight.scalars(self.config))
        return beamspace.full_actions(hoods, direction, chosen)


class _Watched(dict):
    """Remembers the last agent that a policy looked up, to name it if the policy raises."""

    last: str | None = None

    def __getitem__(self, agent: str) -> Array:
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
    def __init__(self, policy: Policy, config: Config, vae: Vae | None, neighbors: int | None):
        super().__init__(config, vae, neighbors)
        self.policy, self.agents = policy, agent_names(config.num_users)
        self.size = 2 * (config.num_antennas if self.neighbors is None else self.neighbors) + 1
        self.durations_s: list[float] = []

    def start(self, episode: int) -> None:
        self.episode, self.slot = episode, 0
        try:
            getattr(self.policy, "reset", lambda: None)()
        except (Exception, SystemExit) as error:
            raise self._fault(f"the policy's reset raised {error!r}") from error

    def choose(self, observations: Array) -> Array:
        seen = _Watched(zip(self.agents, observations[0], strict=True))
        start_s = time.perf_counter()
        try:
            chosen = self.policy(seen)
        except (Exception, SystemExit) as error:
            agent = _agent_in_hand(error, seen) or "all agents at once"
            raise self._fault(f"the policy raised {error!r} while acting for {agent}") from error
        self.durations_s.append(time.perf_counter() - start_s)
        try:
            stacked = stack_actions(chosen, self.agents, self.size)
        except HapsError as error:
            raise self._fault(str(error)) from None
        self.slot += 1
        return stacked[None]

    def _fault(self, cause: str) -> PolicyError:
        return PolicyError(f"episode {self.episode}, slot {self.slot}: {cause}")


class _Idle(ObservingMethod):
    """Makes the observations and the beams but no decision, to time what comes around one."""

    def choose(self, observations: Array) -> Array:
        size = self.config.num_antennas if self.neighbors is None else self.neighbors
        return np.zeros((*observations.shape[:-1], 2 * size + 1), np.float32)


def score_policy(method: UserPolicy, episodes: int, seed: int) -> Result:
    config, named = method.config, {"policy": method}
    # One episode at a time and in order, since the policy may have a memory.
    batches = [
        protocol.play(config, named, seed, range(i, i + 1))["policy"] for i in range(episodes)
    ]
    around = protocol.time_slot(config, _Idle(config, method.vae, method.neighbors), seed)
    decision_ms = around.decision_ms + 1e3 * float(np.median(method.durations_s))
    return Result.of_batches(batches, around._replace(decision_ms=decision_ms), config, seed)


def evaluate(
    policy: Policy,
    scenario: str = "paper",
    vae: bool = True,
    episodes: int = 500,
    *,
    neighbors: int | None = None,
    seed: int = 0,
    **settings: Any,
) -> Result:
    """Scores `policy` on the held-out episodes that `evaluate.py` gives every method.

    Args:
        policy: takes the parallel environment's dict of observations, and returns a dict of
            actions. If it has a `reset` method, that is called before each episode.
        scenario, vae, neighbors, **settings: the task, as for `haps_env.parallel_env`.
        episodes: how many episodes to play.
        seed: which set of held-out episodes to use.

    Raises:
        PolicyError: naming the episode, the slot and the agent.
    """
    if not callable(policy):
        raise HapsError(f"the policy must be callable, and {type(policy).__name__} is not")
    count = whole_number("episodes", episodes, 1, protocol.MAX_EPISODES)
    config = make_config(scenario, **settings)
    method = UserPolicy(policy, config, vae_for(config) if vae else None, neighbors)
    return score_policy(method, count, seed)
