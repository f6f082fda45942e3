"""The vector form of a parallel environment, for libraries that step many at once."""

from copy import deepcopy
from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv
from pettingzoo import ParallelEnv

from .. import wrappers
from .joint import HapsVectorEnv
from .parallel import HapsParallelEnv

_KNOWN = [getattr(wrappers, name) for name in wrappers.__all__]


def batched(
    env: ParallelEnv, num_envs: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
) -> VectorEnv | None:
    """`num_envs` new environments with the settings and the wrappers of `env`.

    Returns:
        None if `env` has a wrapper that is not the package's own, which may hold any state.
    """
    layers: list[wrappers.Wrapper] = []
    inner: Any = env
    while isinstance(inner, wrappers.Wrapper) and inner.recipe.kind in _KNOWN:
        layers.append(inner)
        inner = inner.env
    if type(inner) is not HapsParallelEnv:
        return None
    made: Any = HapsVectorEnv(inner.config, num_envs, autoreset_mode, inner.render_mode)
    for layer in reversed(layers):
        made = layer.recipe.kind(made, **deepcopy(layer.recipe.arguments))
    return made
