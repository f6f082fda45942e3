"""Gives a wrapper the interface of what it wraps: PettingZoo's, Gymnasium's or the vector one.

The libraries tell forms apart by class. So an instance's class is made at run time, from the
wrapper's own class and one of the three here.
"""

from functools import cache
from inspect import getattr_static, isfunction
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from pettingzoo import ParallelEnv

from ..envs.chain import holder_of, inward, owning
from ..envs.core import Core
from ..envs.interface import ArrayEnv, Rows
from ..envs.joint import GymnasiumApi, VectorApi, set_joint_spaces, set_state_space
from ..envs.parallel import ParallelApi
from ..errors import HapsError
from ..tasks.action_checks import AgentSpace
from .changes import own_names
from .platform_agents import PlatformAgents
from .spec import WrapperCall


class Attached:
    """A wrapper's second base class. Its `_attach` takes one agent's new spaces, or None."""

    env: Any
    call: WrapperCall
    in_spec: bool
    _core: Any
    _observes: bool
    _agent_observations: Box

    @property
    def render_mode(self) -> str | None:
        return self.env.render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self._core.render_mode = mode


class _OnParallel(Attached, ParallelApi):
    """Around a PettingZoo `ParallelEnv`."""

    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        env, agents = self.env, self.env.possible_agents
        self.possible_agents, self.metadata = agents, env.metadata
        self.observation_spaces = {agent: env.observation_space(agent) for agent in agents}
        self.action_spaces = {agent: env.action_space(agent) for agent in agents}
        if self._observes or observations:
            self._set_observation_space(self._agent_observations)
        if actions:
            self._set_action_space(actions)

    def state(self) -> Rows:
        return super().state() if self._observes else self.env.state()

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    @property
    def unwrapped(self) -> Any:
        return self._core


class _OnJoint(Attached):
    """What the Gymnasium forms share. Gymnasium's own wrappers pass no state on."""

    def _set_spaces(self: Any, observations: Box | None, actions: AgentSpace | None) -> None:
        set_joint_spaces(self, self.config.num_users, observations, actions)
        if self._observes:
            set_state_space(self, self._agent_observations)
            return
        inner = holder_of(self.env, "state_space")
        for name in vars(inner).keys() & {"state_space", "single_state_space"}:
            setattr(self, name, getattr(inner, name))

    def state(self: Any) -> Rows:
        return ArrayEnv.state(self) if self._observes else holder_of(self.env, "state").state()


class _OnSingle(_OnJoint, GymnasiumApi, gymnasium.Wrapper):
    """Around a Gymnasium `Env`."""

    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        gymnasium.Wrapper.__init__(self, self.env)
        self._set_spaces(observations, actions)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        spec = self.env.spec
        return self.call.added_to(spec) if spec and self.in_spec else spec


class _OnVector(_OnJoint, VectorApi, VectorWrapper):
    """Around a Gymnasium `VectorEnv`."""

    def _attach(self, observations: Box | None, actions: AgentSpace | None) -> None:
        VectorWrapper.__init__(self, self.env)
        self._set_spaces(observations, actions)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        spec = self.env.spec
        return self.call.added_to_vector(spec) if spec and self.in_spec else spec


_ATTACHED = {ParallelEnv: _OnParallel, gymnasium.Env: _OnSingle, VectorEnv: _OnVector}


def interface_for(env: Any, wrapper: str) -> type:
    """The second base class for the wrapper of this name around `env`."""
    core = getattr(env, "unwrapped", None)
    if isinstance(core, Core) and any(isinstance(inner, PlatformAgents) for inner in inward(env)):
        raise HapsError(f"{wrapper} needs an agent for each user: apply it before PlatformAgents")
    for interface, attached in _ATTACHED.items():
        if isinstance(core, Core) and isinstance(core, interface) and isinstance(env, interface):
            return attached
    raise HapsError(
        f"{wrapper} wraps an environment of haps_env, not {type(env).__name__}; "
        "apply it before anything that joins environments or turns them into another form"
    )


def blank_wrapper(kind: type, attached: type) -> Any:
    """An instance of both classes, whose `__init__` has not run."""
    return object.__new__(_combined(kind, attached))


@cache
def _combined(kind: type, attached: type) -> type:
    public = {name for name in own_names(kind) if not name.startswith("_")} | {"__init__"}
    methods = {
        name: owning(kind, name) for name in public if isfunction(getattr_static(kind, name))
    }
    return type(kind.__name__, (kind, attached), {"__module__": kind.__module__, **methods})
