"""A BenchMARL task."""

from collections.abc import Callable
from typing import Any

from benchmarl.environments.pettingzoo.common import PettingZooClass
from torchrl.envs import PettingZooWrapper

from ..envs.factory import parallel_env
from ..wrappers import TeamReward


class HapsTask(PettingZooClass):
    """Takes the arguments of `haps_env.parallel_env`. All agents form the group "user".

    With `team_reward`, each agent gets the mean reward, as with `haps_env.wrappers.TeamReward`.
    """

    def __init__(self, scenario: str = "paper", team_reward: bool = True, **options: Any) -> None:
        super().__init__(scenario.upper(), {"scenario": scenario, **options})
        self.team_reward = team_reward

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        options = {"render_mode": "rgb_array", **self.config}

        def make() -> Any:
            env = parallel_env(**options)
            env = TeamReward(env) if self.team_reward else env
            return PettingZooWrapper(env, return_state=True, seed=seed, device=device)

        return make

    def supports_continuous_actions(self) -> bool:
        return True

    def supports_discrete_actions(self) -> bool:
        return False

    def has_state(self) -> bool:
        return True

    def max_steps(self, env: Any) -> int:
        return parallel_env(**self.config).max_cycles

    @staticmethod
    def env_name() -> str:
        return "haps"
