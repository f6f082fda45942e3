"""A BenchMARL task."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from benchmarl.environments.pettingzoo.common import PettingZooClass
from gymnasium.spaces import Box

from ..errors import HapsError
from ..forms.base import core_of
from ..wrappers import FrameLossReward, TeamReward, agent_spaces, apply_wrappers
from ..wrappers.factory import parallel_env
from ..wrappers.stack import WrapperMaker
from ._copies import Copies
from .torchrl import BatchedEnv


class HapsTask(PettingZooClass):
    """The environment as a BenchMARL task, with all agents in the group "user".

    BenchMARL's environments run as one batch. `actions="levels"` makes the task discrete, as a
    name of the suite does. With `PlatformAgents` among the wrappers, the group is "platform", and
    each agent's arrays are flat.

    Args:
        scenario: the named settings to start from.
        team_reward: give each agent the mean reward, as `haps_env.wrappers.TeamReward` does.
        frame_loss: with traffic, train on `haps_env.wrappers.FrameLossReward`.
        wrappers: your own, as for `haps_env.wrappers.apply_wrappers`. They go around
            `FrameLossReward`, and inside `TeamReward`.
        threads: how many threads share the work on the antennas. It changes only rounding.
        stored_episodes: collect on so many training episodes, which are simulated once. BenchMARL's
            evaluation is still played live.
        **options: the other arguments of `haps_env.parallel_env`.
    """

    def __init__(
        self,
        scenario: str = "paper",
        team_reward: bool = True,
        *,
        frame_loss: bool = False,
        wrappers: Sequence[WrapperMaker] = (),
        threads: int = 1,
        stored_episodes: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(scenario.upper(), {"scenario": scenario, **options})
        self.team_reward, self.frame_loss, self.wrappers = team_reward, frame_loss, wrappers
        self.threads, self.stored_episodes = threads, stored_episodes

    def _parallel_env(self, render_mode: str | None = "rgb_array") -> Any:
        env = parallel_env(**{"render_mode": render_mode, **self.config})
        env = apply_wrappers(FrameLossReward(env) if self.frame_loss else env, self.wrappers)
        return TeamReward(env) if self.team_reward else env

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        def make() -> BatchedEnv:
            env = self._parallel_env(None if self.stored_episodes else "rgb_array")
            flat = core_of(env, "HapsTask").agents.group == "platform"
            if flat and not isinstance(agent_spaces(env).action, Box):
                raise HapsError(
                    "BenchMARL takes one discrete choice from an agent, and a platform makes one "
                    "for each user: give actions='power'"
                )
            return BatchedEnv(
                env,
                num_envs,
                seed,
                device,
                threads=self.threads,
                stored_episodes=self.stored_episodes,
                flat=flat,
            )

        return make

    def supports_continuous_actions(self) -> bool:
        return not self.supports_discrete_actions()

    def supports_discrete_actions(self) -> bool:
        return not isinstance(agent_spaces(self._parallel_env())[1], Box)

    def has_state(self) -> bool:
        return True

    def observation_spec(self, env: Any) -> Any:
        return super().observation_spec(_one_copy(env))

    def info_spec(self, env: Any) -> Any:
        return super().info_spec(_one_copy(env))

    def state_spec(self, env: Any) -> Any:
        return super().state_spec(_one_copy(env))

    def action_mask_spec(self, env: Any) -> Any:
        return super().action_mask_spec(_one_copy(env))

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def max_steps(self, env: Any) -> int:
        """BenchMARL asks this only of the `env` that it evaluates on, which is to be live."""
        live = self._parallel_env()
        if self.stored_episodes and env is not None:
            getattr(env, "base_env", env)._play(Copies(live, env.batch_size[0], self.threads))
        return live.max_cycles

    @staticmethod
    def env_name() -> str:
        return "haps"


def _one_copy(env: Any) -> SimpleNamespace:
    """BenchMARL builds its networks from specs without the batch axis."""
    specs = env.full_observation_spec_unbatched
    return SimpleNamespace(observation_spec=specs, group_map=env.group_map)
