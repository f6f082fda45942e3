"""Other forms of the reward."""

from typing import Any

from ..compute.arrays import Floats
from ..envs.environment import Environment
from ..envs.rewards import team_reward
from ..errors import HapsError
from ..tasks.actions import predict
from .base import Wrapper


class ReplacedReward(Wrapper):
    """It ignores the reward that it is given, so no other may lie inside it."""

    def _inside_hooks(self, core: Environment) -> Environment:
        need = "to replace the environment's reward"
        self._refuse_inside(core, "reward", need)
        if core.aids.reward:
            raise HapsError(f"{type(self).__name__} needs {need}: leave out reward=")
        return core


class PaperReward(ReplacedReward):
    """Rewards the paper's γ̄, computed from the observed direction and its uncertainty.

    That scores the estimate and not the link. The infos still report the true channel.

    Args:
        env: any form of the environment, with no traffic.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._core.world.require_live("the beams, which PaperReward scores")
        if self.config.has_traffic:
            raise HapsError("PaperReward scores a full buffer: traffic_mbps must be None")

    def reward(self, rewards: Floats, info: dict[str, Floats]) -> Floats:
        seen, beams = self._core.downlink.seen, self._core.downlink.beams
        observed = seen.estimate_by_link._replace(error=seen.estimate_by_link.error.clip(max=1))
        return predict(self.config, seen.acting_on(observed), beams).reward


class TeamReward(Wrapper):
    """Gives every agent the mean of all agents' rewards. It fits over `PlatformAgents` too.

    An agent's own reward holds its own shortfall but not the ones that its beam causes. So
    learners that each follow their own reward bid the power up, and end below where they began.

    Args:
        env: any form of the environment.
    """

    _pays_team = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    def reward(self, rewards: Floats, info: dict[str, Floats]) -> Floats:
        return team_reward(rewards)
