"""Short trials that find whether a hook treats each environment of a batch on its own.

One that was written for a single environment does not, with `rewards.mean()` or `rewards[0]`, and
nothing else would show it.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import islice

import numpy as np

from ..compute.arrays import Floats
from ..envs.environment import Environment
from ..envs.results import Step
from ..errors import HapsError
from ..tasks.spaces import repeated

Maker = Callable[[int], Environment]  # gives a new one in new wrappers, with a batch of that size
Trial = list[Floats]  # the observations, rewards and added infos: [environment, slot, ...]
_SLOTS = 30


class BatchingError(HapsError):
    """The environment has a wrapper that cannot be played in a batch."""


def trial(make: Maker, seeds: list[int], in_company: bool = False) -> Trial:
    """The first slots of these episodes, with actions that depend on the episode's seed alone.

    `in_company`, a second environment takes turns with it, which shows state that wrappers share.
    """
    # The environment itself will give the warnings.
    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
        envs = [stack.enter_context(closing(make(len(seeds)))) for _ in range(1 + in_company)]
        steps = [slot[0] for slot in zip(*[_played(env, seeds) for env in envs], strict=True)]
        keys = envs[0].added_infos()
    observations = np.stack([step.observations for step in steps], axis=1).astype(float)
    added = [np.stack([step.infos[key] for step in steps[1:]], axis=1) for key in keys]
    return [observations, np.stack([step.rewards for step in steps], axis=1)[..., None], *added]


def learn_info_keys(env: Environment, make: Maker) -> None:
    """Plays a slot of a throwaway, so that `env` knows its hooks' keys before its first reset."""
    with warnings.catch_warnings(action="ignore"), closing(make(1)) as tried:
        list(islice(_played(tried, [0]), 2))
        keys, last = tried.added_infos(), env.outermost("reward")
    if last:
        last.added = dict.fromkeys(keys, np.zeros((env.num_envs, env.config.num_users)))


def _played(env: Environment, seeds: list[int]) -> Iterator[Step]:
    spaces = [repeated(env.spaces.action, (env.config.num_users,)) for _ in seeds]
    for space, seed in zip(spaces, seeds, strict=True):
        space.seed(seed)
    yield env.reset(seeds)
    for _ in range(min(env.simulator.episode_slots, _SLOTS)):
        yield env.step(np.stack([space.sample() for space in spaces]))


def row_of(played: Trial, env: int) -> Trial:
    """The trial of one environment of a batch."""
    return [values[env : env + 1] for values in played]


def agree(left: Trial, right: Trial, rounding: float = 1e-6) -> bool:
    """Whether two trials are the same, apart from this much `rounding` near zero."""
    for first, second in zip(left, right, strict=True):
        floor = rounding * min(np.abs(first).max(), 1)  # a wrapper may use a tiny unit
        if first.shape != second.shape or not np.allclose(first, second, 1e-4, floor):
            return False
    return True


def mixes_on_purpose(make: Maker) -> bool:
    """Whether a wrapper says that it pools the environments of a batch."""
    with warnings.catch_warnings(action="ignore"), closing(make(1)) as env:
        return any(hooks.owner.mixes_environments for hooks in env.hooks)


def check_independent(make: Maker, names: str) -> None:
    """Refuses the wrappers of these `names` if an episode changes with its partner in a pair."""
    if mixes_on_purpose(make):
        return
    pair = trial(make, [0, 1])
    for row, seeds in enumerate(([0, 2], [2, 1])):
        if agree(row_of(pair, row), row_of(trial(make, seeds), row)):
            continue
        if not agree(pair, trial(make, [0, 1])):
            return  # a hook draws unseeded random numbers, so the trial shows nothing
        raise BatchingError(
            f"cannot batch {names}: what one environment is shown or paid depends on the others. "
            "A hook's arrays are [environment, user, ...], so sum or average along axis 1, and "
            "draw nothing from row 0 alone; if it is meant, set mixes_environments = True in the "
            "class"
        )
