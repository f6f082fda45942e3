"""Makes each platform an agent, in the place of its users."""

from typing import Any

from ..errors import HapsError
from .base import Wrapper


class PlatformAgents(Wrapper):
    """The agents `platform_0`, `platform_1`, … each see their own users' rows, and act for them.

    Who serves whom changes with the episode, so every array has a row for each of the K users.

    - An observation is [K, size + 1]. The last column is 1 for the platform's own users, and the
      other users' rows are zeros.
    - An action is [K, ...], and its rows for the other users are ignored.
    - A reward is the sum of the own users' rewards. For a team, it is the platforms' mean.
    - An info holds the users' infos as arrays [K, ...], with zeros for the other users.
    - A mask is [K, level], and allows only level 0 for the other users.

    Args:
        env: any form of the environment, in all other wrappers that you want.

    Examples:
        >>> import haps_env
        >>> env = PlatformAgents(haps_env.parallel_env("suite-fleet"))
        >>> observations, _ = env.reset(seed=0)
        >>> env.agents, observations["platform_0"].shape
        (['platform_0', 'platform_1', 'platform_2'], (24, 31))
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if len(self._core.spaces.observation.shape) != 1:
            raise HapsError("PlatformAgents needs a flat observation for each user")
        self._open(self._core.with_platform_agents())
