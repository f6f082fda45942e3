"""The reward of a scenario with traffic, without the part that no action changes."""

from typing import Any

from ..config import Config
from ..envs.interface import StepResult
from ..errors import HapsError
from ..physics.reward import power_cost
from ..support.arrays import Floats
from .base import Wrapper
from .changes import reward_wrapper_in

_NEED = "to replace the environment's reward"


def frame_loss_reward(config: Config, info: dict[str, Floats]) -> Floats:
    """What `FrameLossReward` pays, from a slot's infos."""
    lost = (1 + config.qos_weight) / config.offered_mbit * info["late_mbit"]
    return -lost - power_cost(config, info["power_w"])


class FrameLossReward(Wrapper):
    """rₖ = −(1 + w_QoS) late / b − λ_pwr K pₖ / P_max: the cost of lost frames and of power.

    Every bit that arrives is either delivered or late. So over an episode this differs from the
    environment's reward only by the bits that arrived, which no action changes, and by the frames
    that are unfinished at its end. Random arrivals then do not drown what an action did, and a
    discount does not pay for sending early at a high power. It is for training only: every score
    is the environment's own reward.

    Args:
        env: any form of the environment, with traffic and with each agent's own reward.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not self.config.has_traffic:
            raise HapsError("FrameLossReward needs queues: set traffic_mbps, or use xr")
        lost = reward_wrapper_in(env)
        if lost:
            raise self._wrong_order(_NEED, lost)

    def reward(self, rewards: Floats, info: dict[str, Floats]) -> Floats:
        return frame_loss_reward(self.config, info)

    def _rewarded(self, step: StepResult) -> StepResult:
        if step.reward_changed_by:
            raise self._wrong_order(_NEED, step.reward_changed_by)
        return super()._rewarded(step)
