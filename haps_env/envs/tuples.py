"""The Gymnasium form with a tuple entry for each agent, which EPyMARL and Mava take."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding

from ..config import Config
from ..tasks import observations
from .core import RENDER_MODES, Core
from .forms import TupleForm
from .interface import Native, StepResult
from .joint import GymnasiumApi, HapsEnv, set_joint_spaces
from .time_limit import outer_time_limit


class HapsTupleEnv(Core, GymnasiumApi):
    """Observations and actions are tuples by agent, and the reward is a list.

    The info holds numbers alone. Each usual key has the slot's mean over the users, and
    "episode_" + key its mean over the episode so far, since EPyMARL logs only the last info.
    "episode_limit" is true in the last slot, which makes EPyMARL bootstrap there.
    """

    metadata = HapsEnv.metadata

    def __init__(
        self, config: Config, render_mode: str | None = None, state: str = "observations"
    ) -> None:
        super().__init__(config, TupleForm(config.num_users), 1, render_mode, state=state)
        self.metadata = {**self.metadata, "render_modes": list(RENDER_MODES)}
        spaces = observations.observation_space(config), self._full_action_space
        set_joint_spaces(self, config.num_users, *spaces)
        self._time_limit: int | None = None
        self._totals: dict[str, float] = {}

    @property
    def n_agents(self) -> int:
        """K."""
        return self.config.num_users

    def seed(self, seed: int | None = None) -> int:
        """Makes the next `reset()` that of `reset(seed=seed)`. Returns the seed in use."""
        if seed is not None:
            self._np_random, self._np_random_seed = seeding.np_random(int(seed))
        return self.np_random_seed

    def begin(self, seed: Native, options: dict[str, Any] | None) -> Native:
        gymnasium.Env.reset(self, seed=int(seed) if isinstance(seed, np.integer) else seed)
        self._totals = dict.fromkeys(self._start([self.np_random]).info(), 0.0)
        self._time_limit = outer_time_limit(self)
        self._check_time_limit(self._time_limit)
        return self._info()

    def play(self, actions: Native) -> StepResult:
        rewards = self._play_slot(actions).outcome.reward[0].tolist()
        return StepResult(rewards, False, not self.running, self._info())

    def render(self) -> Any:
        return self._render()

    def close(self) -> None:
        self._close()

    def _info(self) -> dict[str, float | bool]:
        slots = self._simulator.slot
        info = {key: float(rows.mean()) for key, rows in self._started().info().items()}
        for key in self._totals:
            self._totals[key] += info[key] if slots else 0.0
            info[f"episode_{key}"] = self._totals[key] / max(slots, 1)
        return {**info, "episode_limit": not self.running or slots == self._time_limit}
