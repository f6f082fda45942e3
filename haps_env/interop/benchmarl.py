"""A BenchMARL task."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from benchmarl.environments.pettingzoo.common import PettingZooClass

from ..envs.factory import parallel_env
from ..wrappers import FrameLossReward, TeamReward
from .torchrl import BatchedEnv


class HapsTask(PettingZooClass):
    """The environment as a BenchMARL task, with all agents in the group "user".

    BenchMARL's environments run as one batch. `actions="levels"` makes the task discrete.

    Args:
        scenario: the named settings to start from.
        team_reward: give each agent the mean reward, as `haps_env.wrappers.TeamReward` does.
        frame_loss: with traffic, train on `haps_env.wrappers.FrameLossReward`.
        **options: the other arguments of `haps_env.parallel_env`.
    """

    def __init__(
        self,
        scenario: str = "paper",
        team_reward: bool = True,
        *,
        frame_loss: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(scenario.upper(), {"scenario": scenario, **options})
        self.team_reward, self.frame_loss = team_reward, frame_loss

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        options = {"render_mode": "rgb_array", **self.config}

        def make() -> Any:
            env = parallel_env(**options)
            env = FrameLossReward(env) if self.frame_loss else env
            return BatchedEnv(TeamReward(env) if self.team_reward else env, num_envs, seed, device)

        return make

    def supports_continuous_actions(self) -> bool:
        return not self.supports_discrete_actions()

    def supports_discrete_actions(self) -> bool:
        return self.config.get("actions") == "levels"

    def has_state(self) -> bool:
        return True

    def observation_spec(self, env: Any) -> Any:
        return super().observation_spec(_one_copy(env))

    def info_spec(self, env: Any) -> Any:
        return super().info_spec(_one_copy(env))

    def state_spec(self, env: Any) -> Any:
        return super().state_spec(_one_copy(env))

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def max_steps(self, env: Any) -> int:
        return parallel_env(**self.config).max_cycles

    @staticmethod
    def env_name() -> str:
        return "haps"


def _one_copy(env: Any) -> SimpleNamespace:
    """BenchMARL builds its networks from specs without the batch axis."""
    specs = env.full_observation_spec_unbatched
    return SimpleNamespace(observation_spec=specs, group_map=env.group_map)
