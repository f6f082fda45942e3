"""The Gymnasium form with a tuple entry for each agent, which EPyMARL and Mava take."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Tuple
from gymnasium.utils import seeding

from ..compute.arrays import Rows
from ..envs.results import Step
from .base import ACTION_MASK
from .joint import JointForm
from .unwrapped import Unwrapped


class TupleForm(JointForm):
    """Observations and actions are tuples by agent, and the reward is a list.

    The info holds numbers alone. Each usual key has the slot's mean over the users, and
    "episode_" + key its mean over the episode so far, since EPyMARL logs only the last info.
    "episode_limit" is true in the last slot, which makes EPyMARL bootstrap there.
    """

    _info_totals: dict[str, float] | None = None

    @property
    def n_agents(self) -> int:
        return len(self._core.agents.names)

    def seed(self, seed: int | None = None) -> int:
        """Makes the next `reset()` that of `reset(seed=seed)`. Returns the seed in use."""
        if seed is not None:
            self._np_random, self._np_random_seed = seeding.np_random(int(seed))
        return self.np_random_seed

    def _for_all(self, space: Space[Any]) -> Space[Any]:
        return Tuple([deepcopy(space) for _ in range(self.n_agents)])

    def _observations(self, step: Step) -> tuple[Rows, ...]:
        return tuple(step.observations[0])

    def _reward(self, step: Step) -> list[float]:
        return step.rewards[0].tolist()

    def _info(self, step: Step) -> dict[str, Any]:
        slots, users = step.inside.info_state.slot, self.config.num_users
        means = {key: float(rows.sum()) / users for key, rows in step.infos.items()}
        before = self._info_totals or {}  # a wrapper's keys first come with a step
        totals = self._info_totals = {
            key: before.get(key, 0.0) + means[key] if slots else 0.0 for key in means
        }
        so_far = {f"episode_{key}": total / max(slots, 1) for key, total in totals.items()}
        masks = {} if step.masks is None else {ACTION_MASK: step.masks[0].astype(np.int8)}
        return {**means, **so_far, "episode_limit": step.ended, **masks}


class HapsTupleEnv(Unwrapped, TupleForm):
    """What `gymnasium.make` returns with `tuples=True`."""
