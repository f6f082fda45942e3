"""Tunes a baseline for the settings in hand, on training episodes and never on held-out ones."""

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from haps_env.compute.arrays import Floats
from haps_env.compute.threads import one_thread
from haps_env.config import Config
from haps_env.envs.environment import Environment
from haps_env.estimation.vae.estimator import Vae
from haps_env.randomness import episode_seed
from haps_env.simulation.simulator import Simulator, batches
from haps_env.stored.environment import StoredEnvironment, on_stored_episodes
from haps_env.stored.tables import Needs
from haps_env.tasks.task import SUITE_TASK, Task

from ..workers.transport import identity_of

_USERS_WITH_TRAFFIC = 500  # over all tuning episodes
_MAX_EPISODES = 200
_MAX_SLOTS = 100
_MIN_DEADLINES = 5  # in a tuning episode
_FACTOR = 1.3  # between two values of a parameter that `best_near` tries
TUNED = "tuned."  # starts the key of such a parameter in `Result.per_episode`
PLAYED: Counter[str] = Counter()  # the steps of all searches so far, for `make tuned`


class Tunable(Protocol):
    """A method that chooses only powers, which is what stored episodes can play."""

    def shares(self, env: Environment) -> Floats:
        """The part of the budget that each beam asks for in the slot that `env` is in."""


AtLevel = Callable[[Config, Vae | None, float], Tunable]
_Found = TypeVar("_Found")
_Point = tuple[int, ...]  # an index into each parameter's grid
_Rewards = dict[_Point, float]


def episodes_for(config: Config, users: int) -> int:
    """How many episodes have about so many users in all."""
    return max(users // config.num_users, 2)


def training_seeds(config: Config, users: int) -> list[list[int]]:
    """Batches of reset seeds, for episodes that have about so many users in all."""
    episodes = min(episodes_for(config, users), _MAX_EPISODES)
    return [
        [episode_seed("training", 0, index) for index in batch]
        for batch in batches(config, episodes)
    ]


def shortened(config: Config, slots: int = _MAX_SLOTS) -> Config:
    """`config` with episodes of at most `slots`, unless frames need longer ones to be lost in."""
    longest = max(slots, _MIN_DEADLINES * config.deadline_slots)
    return config.replace(max_cycles=min(config.max_cycles, longest))


def tuned_once(search: Callable[..., _Found]) -> Callable[..., _Found]:
    """Runs `search(config, vae, …)` on one thread, and once in a process for the same content.

    Each batch of episodes builds its methods anew, from a VAE that may have been sent to it.
    """
    found: dict[Hashable, _Found] = {}

    @wraps(search)
    def once(config: Config, vae: Vae | None, *args: Any) -> _Found:
        given = identity_of(config.channel), identity_of(config.traffic), _stamp(config)
        key = (config.replace(channel=None, traffic=None), given, vae and vae.fingerprint, args)
        if key not in found:
            with one_thread():
                found[key] = search(config, vae, *args)
        return found[key]

    return once


def _stamp(config: Config) -> Hashable:
    """What tells that a trace's file, or what a function returns, has changed."""
    changed_ns = config.trace and Path(config.trace).stat().st_mtime_ns
    if not config.functions:
        return changed_ns
    # The same function may read a global or an attribute that has been set since.
    simulator = Simulator.of_episodes(config, [episode_seed("training", 0, 0)])
    digest = hashlib.sha256()
    for _ in range(simulator.episode_slots):
        digest.update(simulator.truth().channel().tobytes())
        digest.update(np.asarray(simulator.arrivals_mbit(), float).tobytes())
        simulator.advance()
    return changed_ns, digest.digest()


def stored_for(
    config: Config, vae: Vae | None, task: Task, episodes: int, num_envs: int, **needs: bool
) -> StoredEnvironment:
    """An environment on the first training episodes. `needs` are fields of `Needs`."""
    seeds = [episode_seed("training", 0, index) for index in range(episodes)]
    live = Environment.alone(config, task._replace(vae=vae is not None), vae=vae)
    env = on_stored_episodes(live, num_envs, seeds, Needs(**needs))
    env.store(show_progress=False)
    return env


def training_episodes(config: Config, vae: Vae | None) -> StoredEnvironment:
    """An environment for each of them. They keep their frames, so all candidates meet the same."""
    count = min(episodes_for(config, _USERS_WITH_TRAFFIC), _MAX_EPISODES)
    return stored_for(config, vae, SUITE_TASK, count, count, estimates=True, as_live=True)


def episode_rewards(env: StoredEnvironment, method: Tunable) -> Floats:
    """The method's mean reward in each episode that `env` has started."""
    rewards = []
    while env.running:
        env.downlink.play(method.shares(env))
        rewards.append(env.downlink.last.outcome.reward)
    PLAYED["steps"] += len(rewards) * env.num_envs
    return np.mean(rewards, (0, 2), dtype=float)


def training_reward(env: StoredEnvironment, method: Tunable) -> float:
    """The method's mean reward on the `training_episodes`."""
    env.start(0, np.arange(env.num_envs))
    return float(episode_rewards(env, method).mean())


def _moved(point: _Point, axis: int, steps: int) -> _Point:
    return (*point[:axis], point[axis] + steps, *point[axis + 1 :])


def _climb(rewards_of: Callable[[list[_Point]], list[float]], sizes: list[int]) -> _Rewards:
    """Moves from the middle of a grid to the best adjacent point, until none is better."""
    rewards: _Rewards = {}
    best = tuple(size // 2 for size in sizes)
    while True:
        adjacent = [
            _moved(best, axis, steps)
            for axis, size in enumerate(sizes)
            for steps in (-1, 1)
            if 0 <= best[axis] + steps < size
        ]
        untried = [point for point in (best, *adjacent) if point not in rewards]
        if not untried:
            return rewards
        rewards.update(zip(untried, rewards_of(untried), strict=True))
        best = max(rewards, key=rewards.__getitem__)


def _parabola_top(rewards: _Rewards, best: _Point, axis: int) -> float:
    """Where along `axis` the parabola through `best` and its two neighbors peaks, as an index."""
    sides = [_moved(best, axis, steps) for steps in (-1, 1)]
    if not all(side in rewards for side in sides):
        return best[axis]
    below, above = (rewards[best] - rewards[side] for side in sides)
    return best[axis] + (below - above) / (2 * (below + above) + 1e-30)


@tuned_once
def best_parameters(
    config: Config,
    vae: Vae | None,
    kind: Callable[..., Tunable],
    grids: Sequence[Sequence[float]],
    between: bool = True,
) -> tuple[float, ...]:
    """The parameters at which `kind(config, vae, *parameters)` earns most in training episodes.

    Args:
        config: the settings to tune for.
        vae: the method's estimator.
        kind: builds the method.
        grids: a tuple of rising values for each parameter. The search starts in their middle.
        between: whether a result may lie between two values of its grid.
    """
    short = shortened(config)
    env = training_episodes(short, vae)

    def values(indices: Sequence[float]) -> tuple[float, ...]:
        pairs = zip(indices, grids, strict=True)
        return tuple(float(np.interp(index, range(len(grid)), grid)) for index, grid in pairs)

    def rewards_of(points: list[_Point]) -> list[float]:
        return [training_reward(env, kind(short, vae, *values(point))) for point in points]

    rewards = _climb(rewards_of, [len(grid) for grid in grids])
    best = max(rewards, key=rewards.__getitem__)
    if not between:
        return values(best)
    return values([_parabola_top(rewards, best, axis) for axis in range(len(grids))])


def best_level_db(
    config: Config, vae: Vae | None, kind: AtLevel, levels_db: Sequence[float], between: bool
) -> float:
    """`best_parameters` for a method whose only parameter is its power level, to 0.1 dB."""
    (level_db,) = best_parameters(config, vae, kind, (tuple(levels_db),), between)
    return round(level_db, 1)


def best_near(
    config: Config,
    vae: Vae | None,
    kind: Callable[..., Tunable],
    starts: Mapping[str, Sequence[float]],
) -> tuple[float, ...]:
    """`best_parameters` on grids of multiples of the `starts` for this link or precoder."""
    start = starts["nr" if config.has_link_adaptation else config.precoder]
    grids = tuple(tuple(value * _FACTOR**steps for steps in range(-6, 7)) for value in start)
    return best_parameters(config, vae, kind, grids)


def as_extras(values: Any, episodes: int) -> dict[str, Floats]:
    """A named tuple of tuned values, for `Method.extras`."""
    return {TUNED + name: np.full(episodes, value) for name, value in values._asdict().items()}
