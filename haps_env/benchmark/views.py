"""Hands a policy only what it may use.

The agents are split among *deciders*: the platforms, the agents themselves, or one controller. The
policy is called for each with that decider's *view*, in which all other agents' rows are zeros.
"""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..compute.arrays import Ints, Rows
from ..envs.agents import Platforms, Users
from ..errors import HapsError, true_or_false
from ..physics.fleet import Fleet


class Scope(Enum):
    """Who makes one decision."""

    AGENT = "agent"
    PLATFORM = "platform"
    CENTRAL = "central"


class Calling(NamedTuple):
    """How a user's policy is called."""

    batched: Annotated[bool, "the policy takes arrays [environment, user, size]"] = False
    decentralised: Annotated[bool, "call it for each agent, with only that agent's row"] = False
    central: Annotated[bool, "call it with all platforms' rows, as a reference"] = False

    @property
    def scope(self) -> Scope:
        each_agent = true_or_false("decentralised", self.decentralised)
        central = true_or_false("central", self.central)
        if each_agent and central:
            raise HapsError("give decentralised or central, not both")
        return Scope.AGENT if each_agent else Scope.CENTRAL if central else Scope.PLATFORM


def deciders(scope: Scope, agents: Users, fleet: Fleet) -> tuple[int, Ints]:
    """How many there are, and each agent's: [environment, agent], or fewer where they are alike."""
    if scope is Scope.CENTRAL:
        return 1, np.zeros((1, 1), int)
    if scope is Scope.AGENT or isinstance(agents, Platforms):
        return len(agents.names), np.arange(len(agents.names))[None]
    return fleet.size, fleet.serving


def views(count: int, decider_of: Ints, observations: Rows) -> list[Rows]:
    """What each of the `deciders` is shown of `observations` [environment, agent, ...]."""
    if count == 1:
        return [observations]
    decider_of = decider_of.reshape(*decider_of.shape, *[1] * (observations.ndim - 2))
    nothing = observations.dtype.type(0)
    return [np.where(decider_of == decider, observations, nothing) for decider in range(count)]


def merged_arrays(answers: Sequence[Any], decider_of: Ints, leading: tuple[int, ...]) -> Any:
    """Each agent's action from its own decider's answer. The rest of an answer may be anything.

    An answer that is no array [*leading, ...] is passed on whole, for the checks to refuse.
    """
    if len(answers) == 1:
        return answers[0]
    arrays: list[Rows] = []
    for answer in answers:
        try:
            arrays.append(np.asarray(answer))
        except (TypeError, ValueError, RuntimeError):
            return answer
        if arrays[-1].shape != (*leading, *arrays[0].shape[2:]):
            return answer
    return np.stack(arrays)[decider_of, *np.indices(leading, sparse=True)]


def merged_dicts(answers: Sequence[Any], decider_of: Ints, names: Sequence[str]) -> Any:
    """`merged_arrays`, for one environment's dicts of actions."""
    if len(answers) == 1:
        return answers[0]
    own = dict(zip(names, decider_of[0], strict=True))
    merged: dict[Any, Any] = {}
    for decider, answer in enumerate(answers):
        if not isinstance(answer, Mapping):
            return answer
        merged |= {agent: answer[agent] for agent in answer if own.get(agent, decider) == decider}
    return merged
