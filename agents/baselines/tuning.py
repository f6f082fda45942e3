"""Tunes a baseline for the settings in hand, on training episodes and never on held-out ones."""

from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from haps_env.benchmark import protocol
from haps_env.config import Config
from haps_env.randomness import episode_seed
from haps_env.threads import one_thread
from haps_env.vae.estimator import Vae

_USERS_WITH_TRAFFIC = 500  # over all tuning episodes
_MAX_EPISODES = 200
_MAX_SLOTS = 100

AtLevel = Callable[[Config, Vae | None, float], protocol.Method]
_Found = TypeVar("_Found")


def training_seeds(config: Config, users: int) -> list[list[int]]:
    """Batches of reset seeds, for episodes that have about so many users in all."""
    episodes = min(max(users // config.num_users, 2), _MAX_EPISODES)
    return [
        [episode_seed("training", 0, index) for index in batch]
        for batch in protocol.batches(config, episodes)
    ]


def tuned_once(search: Callable[..., _Found]) -> Callable[..., _Found]:
    """Runs `search(config, vae, …)` on one thread, and once in a process for the same content.

    Each batch of episodes builds its methods anew, from a VAE that may have been sent to it.
    """
    found: dict[Hashable, _Found] = {}

    @wraps(search)
    def once(config: Config, vae: Vae | None, *args: Any) -> _Found:
        trace_stamp = config.trace and Path(config.trace).stat().st_mtime_ns
        key = (config, trace_stamp, vae and vae.fingerprint, args)
        if key not in found:
            with one_thread():
                found[key] = search(config, vae, *args)
        return found[key]

    return once


@tuned_once
def best_level_db(
    config: Config, vae: Vae | None, kind: AtLevel, levels_db: Sequence[float], between: bool
) -> float:
    """The level at which `kind` has the best reward: a climb from the middle of `levels_db`.

    With `between`, it is the top of the parabola through the best one and its two neighbors.
    """
    short = config.replace(max_cycles=min(config.max_cycles, _MAX_SLOTS))
    rewards: dict[int, float] = {}
    best = len(levels_db) // 2
    while new := {best - 1, best, best + 1} & set(range(len(levels_db))) - rewards.keys():
        methods = {str(index): kind(short, vae, levels_db[index]) for index in sorted(new)}
        played = [
            protocol.play_seeds(short, methods, seeds)
            for seeds in training_seeds(short, _USERS_WITH_TRAFFIC)
        ]
        for name in methods:
            rewards[int(name)] = np.concatenate([it[name]["reward"] for it in played]).mean()
        best = max(rewards, key=rewards.__getitem__)
    if not between or not 0 < best < len(levels_db) - 1:
        return levels_db[best]
    below, above = (rewards[best] - rewards[it] for it in (best - 1, best + 1))
    steps = (below - above) / (2 * (below + above) + 1e-30)
    return round(float(levels_db[best] + steps * (levels_db[best + 1] - levels_db[best])), 1)
