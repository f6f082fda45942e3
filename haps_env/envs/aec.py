"""The PettingZoo turn-based form: the slot is played once the last agent has acted."""

from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from ..actions import check_action


class HapsAecEnv(parallel_to_aec_wrapper):
    @property
    def max_cycles(self) -> int:
        return self.unwrapped.max_cycles

    @max_cycles.setter
    def max_cycles(self, slots: int) -> None:
        self.unwrapped.max_cycles = slots

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if self.truncations[agent]:
            super().step(action)
            return
        # Checked and copied now, so that a fault surfaces on the turn of the agent that made it.
        super().step(check_action(agent, action, self.action_space(agent).shape[0]).copy())
        # At the end PettingZoo sorts names as text, which puts user_10 before user_2.
        if not self.env.agents:
            self.agents = list(self.possible_agents)

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()
