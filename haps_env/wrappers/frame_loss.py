"""The reward of a scenario with traffic, without the part that no action changes."""

from typing import Any

from ..compute.arrays import Floats
from ..envs.rewards import FRAME_LOSS, check_reward, frame_loss_reward
from .rewards import ReplacedReward


class FrameLossReward(ReplacedReward):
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
        check_reward(self.config, FRAME_LOSS)

    def reward(self, rewards: Floats, info: dict[str, Floats]) -> Floats:
        return frame_loss_reward(self.config, info)
