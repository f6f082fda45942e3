"""The rewards that the keyword `reward` names. The wrappers of the same names pay them too."""

from ..compute.arrays import Floats
from ..config import Config
from ..errors import HapsError, unknown_name
from ..physics.reward import power_cost

FRAME_LOSS, TEAM = REWARDS = "frame-loss", "team"


def team_reward(rewards: Floats) -> Floats:
    """The agents' mean for each agent: [environment, agent]."""
    return rewards.mean(1)[:, None] + 0 * rewards


def frame_loss_reward(config: Config, infos: dict[str, Floats]) -> Floats:
    """The cost of lost frames and of power, from a slot's infos."""
    lost = (1 + config.qos_weight) / config.offered_mbit * infos["late_mbit"]
    return -lost - power_cost(config, infos["power_w"])


def named_reward(config: Config, name: str, rewards: Floats, infos: dict[str, Floats]) -> Floats:
    """One of `REWARDS`, in the place of a slot's `rewards`."""
    return frame_loss_reward(config, infos) if name == FRAME_LOSS else team_reward(rewards)


def check_reward(config: Config, name: str | None) -> None:
    """Refuses a reward that does not exist, or not with these settings."""
    if name not in (None, *REWARDS):
        raise unknown_name("reward", name, REWARDS)
    if name == FRAME_LOSS and not config.has_traffic:
        raise HapsError("the frame-loss reward needs queues: set traffic_mbps, or use xr")
