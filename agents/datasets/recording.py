"""Plays a method through a scheduling task, and keeps all that an offline learner may use."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from haps_env.benchmark.method import Method
from haps_env.benchmark.user_calls import placed
from haps_env.compute.arrays import Floats, Rows
from haps_env.config import Config
from haps_env.envs.environment import Environment
from haps_env.envs.results import Step
from haps_env.errors import HapsError
from haps_env.forms.base import core_of, joint_infos
from haps_env.forms.vector import HapsVectorEnv
from haps_env.parts.undisturbed import undisturbed
from haps_env.physics.link import gate_for
from haps_env.step.beams import LEVELS_DB, nearest_levels, wanted_shares
from haps_env.tasks.actions import as_beams
from haps_env.tasks.task import Aids, Task
from haps_env.wrappers import apply_wrappers

from ..scoring.measuring import AllEpisodes


class Episodes(NamedTuple):
    """Arrays [episode, slot, user, ...]. All but the actions start with what a reset gave."""

    seeds: Sequence[int]
    observations: Floats
    actions: Rows
    infos: dict[str, Rows]


def reset_seed(seed: int, episode: int) -> int:
    """It fits Minari's 64 bits, and so lies below every seed of a scored episode."""
    return (seed << 32) + episode


def recorded_env(
    config: Config, method: Method, task: Task, wrappers: Sequence[Any], count: int = 1
) -> Environment:
    """`task` on the estimate of `method`, whose powers are meant for the beams along that."""
    task = task._replace(vae=method.vae is not None, track=method.track)
    aids = Aids(masks=task.actions == "levels", state="full")
    bare = Environment.alone(config, task, count, aids=aids, vae=method.vae)
    env = core_of(apply_wrappers(HapsVectorEnv(bare), wrappers), "a data set")
    changes = env.changes_from(bare)
    if changes.observations or changes.actions:
        raise HapsError("a data set takes only wrappers that change rewards or add costs")
    return env


@dataclass(frozen=True)
class Recording(AllEpisodes):
    """So many `episodes` from number `first`, with a share `noise` of random actions."""

    first: int
    task: Task
    noise: float

    def measure(self, methods: dict[str, Method]) -> dict[str, Any]:
        ((key, method),) = methods.items()
        seeds = [reset_seed(self.seed, self.first + index) for index in range(self.episodes)]
        batches = [seeds] if method.takes_batches and not self.singly else [[it] for it in seeds]
        parts = [method.calls.function] if method.calls else []
        with undisturbed([*parts, *self.wrappers], hash((self.seed, self.first)) % 2**32):
            return {key: [self._played(method, batch) for batch in batches]}

    def _played(self, method: Method, seeds: list[int]) -> Episodes:
        first = seeds[0] - reset_seed(self.seed, 0)
        actions: list[Rows] = []
        noise = [np.random.default_rng([seed, 1]) for seed in seeds]
        with closing(
            recorded_env(self.config, method, self.task, self.wrappers, len(seeds))
        ) as env:
            slots = [_kept(env, env.reset(seeds))]
            method.start(first)
            while env.running:
                with placed(first, len(seeds), len(actions)):
                    share = as_beams(method.act(method.refine(env.info_state()))).share
                    actions.append(self._actions(env, share, noise))
                    slots.append(_kept(env, env.step(actions[-1])))
        # A reset knows nothing yet of the keys that wrappers add.
        slots[0] = {key: np.zeros_like(rows) for key, rows in slots[1].items()} | slots[0]
        columns = {key: np.stack([slot[key] for slot in slots], axis=1) for key in slots[0]}
        return Episodes(seeds, columns.pop("observations"), np.stack(actions, axis=1), columns)

    def _actions(self, env: Environment, share: Floats, noise: list[np.random.Generator]) -> Rows:
        """The nearest to `share`, or a random one. An idle agent's is always silence."""
        config = self.config
        chance, uniform = np.stack([rng.random((2, config.num_users)) for rng in noise], axis=1)
        state = env.downlink.state
        share, is_random = (wanted_shares(state, it) for it in (share, chance < self.noise))
        if self.task.actions == "levels":
            levels = nearest_levels(share * config.num_users)
            return np.where(is_random, (uniform * len(LEVELS_DB)).astype(int), levels)
        gates = np.where(is_random, 2 * uniform - 1, gate_for(config, share * config.max_power_w))
        return gates[..., None].astype(np.float32)


def _kept(env: Environment, step: Step) -> dict[str, Rows]:
    kept = {"observations": step.observations, "state": env.state(), **joint_infos(step)}
    return {key: it.astype(np.float32) if it.dtype == float else it for key, it in kept.items()}
