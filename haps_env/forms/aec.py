"""The PettingZoo turn-based form: the slot is played once the last agent has acted."""

from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from ..config import Config
from ..errors import HapsError, NotResetError
from ..tasks.action_checks import check_one

# What PettingZoo's conversion makes only in `reset`.
_OF_AN_EPISODE = (
    *("agents", "agent_selection", "num_agents", "infos", "rewards", "terminations"),
    *("truncations", "_cumulative_rewards", "_observations"),
)


class HapsAecEnv(parallel_to_aec_wrapper):
    """A parallel environment, its `env`, played one agent at a time."""

    agents: list[str]

    @property
    def config(self) -> Config:
        return self.env.config

    @property
    def render_mode(self) -> str | None:
        return self.unwrapped.render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self.unwrapped.render_mode = mode

    @property
    def max_cycles(self) -> int:
        return self.unwrapped.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self.unwrapped.max_cycles = slots

    def __getattr__(self, name: str) -> Any:
        if name in _OF_AN_EPISODE:
            raise NotResetError
        raise AttributeError(f"the turn-based form has no attribute {name!r}: see its env")

    def step(self, action: Any) -> None:
        if not self.agents:
            raise HapsError("the episode has ended; call reset()")
        agent = self.agent_selection
        if self.truncations[agent] or self.terminations[agent]:
            if action is not None:
                raise HapsError(f"the episode has ended: step {agent} with None, or call reset()")
            super().step(action)
            return
        # Checked and copied now, so that a fault surfaces on the turn of the agent that made it.
        super().step(check_one(agent, action, self.action_space(agent)).copy())
        # At the end PettingZoo sorts names as text, which puts user_10 before user_2.
        if not self.env.agents:
            self.agents = list(self.possible_agents)

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()
