"""One agent's spaces, and those of many agents or environments."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete

from .action_checks import AgentSpace


class Spaces(NamedTuple):
    """One agent's."""

    observation: Box
    action: AgentSpace


def repeated(space: Space[Any], leading: tuple[int, ...]) -> Any:
    """`space`, for each place of the `leading` axes."""
    shape = (*leading, *(space.shape or ()))
    if isinstance(space, Discrete | MultiDiscrete):
        counts = space.n if isinstance(space, Discrete) else space.nvec
        return MultiDiscrete(np.full(shape, counts), start=np.full(shape, space.start))
    if isinstance(space, Box):
        low, high = (np.full(shape, bound) for bound in (space.low, space.high))
        return Box(low, high, dtype=space.dtype.type)
    return MultiBinary(shape)
