"""The base class of wrappers: written once, on arrays, they fit every form of the environment."""

from typing import Any

from gymnasium.spaces import Box

from ..config import Config
from ..envs.interface import Rows
from ..errors import HapsError
from ..physics.knowledge import Knowledge
from ..support.arrays import Complexes, Floats
from ..tasks.action_checks import AgentSpace
from .runner import HookRunner


class Wrapper(HookRunner):
    """Override any of `observation`, `action`, `reward` and `start_episode`.

    They work on arrays [environment, user, ...] in every form, and each array is yours to change
    or keep. An instance is also what it wraps: a PettingZoo `ParallelEnv`, a Gymnasium `Env` or a
    `VectorEnv`. Around the turn-based form, the result is a turn-based environment with the wrapper
    as its `env`. An inner wrapper's attributes can be read and set through it. A new attribute
    that is assigned while one of the wrapper's own methods runs is always its own.

    Args:
        env: an environment of this package, in any wrappers.
        spaces: one agent's observation and action space, if the wrapper changes them. None in
            either place keeps that one. `agent_spaces(env)` gives those of `env`.

    Attributes:
        batch_shape: (environments, users), for a state that holds one number for each agent.
        mixes_environments: set it in a subclass that pools the environments of a batch on purpose,
            as a running normaliser does. The batched adapters check that no other does so.

    Examples:
        >>> import haps_env
        >>> class RateReward(Wrapper):
        ...     def reward(self, rewards, info):
        ...         return info["rate_mbps"] / 100
        >>> env = RateReward(haps_env.parallel_env("small"))
    """

    mixes_environments = False

    def __init__(
        self, env: Any, spaces: tuple[Box | None, AgentSpace | None] | None = None
    ) -> None:
        self._wrap(env, spaces)

    def start_episode(self) -> None:
        """Called before each episode's first `observation`, in all environments at once."""

    def observation(self, observations: Rows, known: Knowledge) -> Rows:
        """The observations to pass on.

        Args:
            observations: [environment, user, size].
            known: what the platform knows in this slot; with several, of each user's own link.
        """
        return observations

    def action(self, actions: Rows) -> Rows:
        """The inner environment's actions.

        Args:
            actions: [environment, user, ...], checked against this wrapper's space, and clipped
                to a `Box` that it declares.
        """
        return actions

    def reward(self, rewards: Floats, info: dict[str, Floats]) -> Floats:
        """The rewards to pass on.

        Args:
            rewards: [environment, user], each agent's own.
            info: the slot's infos, such as `sinr` and `power_w`, each [environment, user].
        """
        return rewards

    def sent_beams(self) -> Complexes:
        """For `reward` to call: the beams of the slot that is being rewarded, however they arose.

        Returns:
            W [environment, antenna, user] in √W, with y = HWs, as a `Precoder` gives it. The powers
            are those that the budget granted, and a beam that was off is a column of zeros. With
            several platforms, each column leaves from its user's own.
        """
        if not self._is_in_reward:
            raise HapsError("sent_beams() is for a wrapper's reward(): keep there what you need")
        return self._core.played.sent_beams()

    @property
    def config(self) -> Config:
        """The environment's settings."""
        return self._core.config
