"""The base class of wrappers: written once, on arrays, they fit every form of the environment."""

import inspect
from typing import Any, ClassVar

from gymnasium.spaces import Box

from ..compute.arrays import Complexes, Floats, Rows
from ..envs.agents import Platforms
from ..envs.environment import Environment
from ..envs.hooks import HOOKS, Hooks
from ..errors import HapsError
from ..forms.aec import HapsAecEnv
from ..forms.base import core_of
from ..physics.knowledge import Knowledge
from ..tasks.action_checks import AgentSpace
from ..tasks.spaces import Spaces
from .attach import Attached, without_order_check

# Only the outermost wrapper's are called, and they differ between the forms.
_OF_THE_FORM = ("reset", "step", "state", "observation_space", "action_space")
_VECTOR_NAMES = {"observations": "observation", "actions": "action", "rewards": "reward"}


class Wrapper(Attached):
    """Override any of `observation`, `action`, `reward` and `start_episode`.

    These hooks work on arrays [environment, user, ...] in every form, and each array is yours to
    change or keep. The wrapper adds them to the environment that it is given, outside any others.

    An instance is also what it wraps: a PettingZoo `ParallelEnv`, a Gymnasium `Env` or a
    `VectorEnv`. Around the turn-based form, the result is a turn-based environment with the wrapper
    as its `env`. As in Gymnasium, an inner wrapper's attributes are reached through
    `get_wrapper_attr` and `set_wrapper_attr`.

    Args:
        env: an environment of this package, in no wrappers but subclasses of this one.
        spaces: one agent's observation and action space, if the wrapper changes them. None in
            either place keeps that one. `agent_spaces(env)` gives those of `env`.

    Attributes:
        batch_shape: (environments, users), for a state that holds one number for each agent.
        mixes_environments: set it in a subclass that pools the environments of a batch on purpose,
            as a running normaliser does. Training and the adapters check that no other does.

    Examples:
        >>> import haps_env
        >>> class RateReward(Wrapper):
        ...     def reward(self, rewards, info):
        ...         return info["rate_mbps"] / 100
        >>> env = RateReward(haps_env.parallel_env("small"))
    """

    mixes_environments = False
    _pays_team: ClassVar[bool] = False

    def __init__(
        self, env: Any, spaces: tuple[Box | None, AgentSpace | None] | None = None
    ) -> None:
        self.env, name = without_order_check(env), type(self).__name__
        _check_methods(type(self).__bases__[0])  # the class as it was written, without its form
        core = core_of(self.env, name)
        if isinstance(core.agents, Platforms) and not self._pays_team:
            raise HapsError(f"{name} needs an agent for each user: apply it before PlatformAgents")
        core = self._inside_hooks(core)
        self._hooks = Hooks(name, self, hooks_of(type(self)), core.spaces, spaces)
        changes_actions = (
            "action" in self._hooks.defined or self._hooks.spaces.action != core.spaces.action
        )
        if core.aids.masks and changes_actions:
            raise HapsError(
                f"{name} changes actions, and the masks would not follow: leave out masks=True"
            )
        self.metadata, self.batch_shape = self.env.metadata, (core.num_envs, core.config.num_users)
        self._open(core.with_hooks(self._hooks, self._pays_team))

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
            info: the slot's infos, such as `sinr` and `power_w`, each [environment, user]. A key
                that you add, such as a cost, reaches every form's infos and the results. Add it in
                every slot, as [environment, user] or [environment, 1].
        """
        return rewards

    def sent_beams(self) -> Complexes:
        """For `reward` to call: the beams of the slot that is being rewarded, however they arose.

        Returns:
            W [environment, antenna, user] in √W, with y = HWs, as a `Precoder` gives it. The powers
            are those that the budget granted, and a beam that was off is a column of zeros. With
            several platforms, each column leaves from its user's own.
        """
        if self._hooks.running != "reward":
            raise HapsError("sent_beams() is for a wrapper's reward(): keep there what you need")
        self._core.world.require_live("the antennas' weights, which sent_beams() gives")
        return self._core.downlink.sent_beams()

    def _inside_hooks(self, core: Environment) -> Environment:
        """Where the package's own wrappers put in an estimator or a task."""
        return core

    def _refuse_inside(self, core: Environment, hook: str, need: str) -> None:
        inner = core.outermost(hook)
        if inner:
            raise HapsError(f"{type(self).__name__} needs {need}: apply it before {inner.name}")

    def _need_full_observation(self, core: Environment) -> None:
        if core.task.neighbors is not None:
            raise HapsError(
                f"{type(self).__name__} needs the full observation: apply it before "
                "NeighborBeamspace, and make the environment with neighbors=None"
            )
        self._refuse_inside(core, "observation", "the full observation")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in HOOKS and callable(value) and name not in hooks_of(type(self)):
            raise HapsError(f"{name} is a hook, and would never be called: define it in a subclass")
        super().__setattr__(name, value)


def agent_spaces(env: Any) -> Spaces:
    """One agent's observation space and action space.

    Args:
        env: any form of the environment, in any of this package's wrappers.
    """
    env = env.env if isinstance(env, HapsAecEnv) else without_order_check(env)
    return core_of(env, "agent_spaces").agents.spaces


def hooks_of(kind: type[Wrapper]) -> set[str]:
    """Those that a subclass overrides."""
    return {hook for hook in HOOKS if getattr(kind, hook) is not getattr(Wrapper, hook)}


def _check_methods(kind: type[Wrapper]) -> None:
    """Refuses a method that would never be called."""
    for name in _OF_THE_FORM:
        if getattr(kind, name, None) is not getattr(Wrapper, name, None):
            raise HapsError(
                f"{kind.__name__} overrides {name}: use the hooks and the argument spaces, or "
                "write it as a PettingZoo or Gymnasium wrapper, which goes outside"
            )
    for name, hook in _VECTOR_NAMES.items():
        method = getattr(kind, name, None)
        takes_values = inspect.isfunction(method) and method.__code__.co_argcount > 1
        if takes_values and hook not in hooks_of(kind):
            raise HapsError(f"{kind.__name__}.{name} would never be called: name it {hook}")
