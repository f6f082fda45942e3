"""Makes each form of the environment from a scenario and settings."""

from typing import Any

from gymnasium.vector import AutoresetMode

from ..config import make_config
from ..errors import HapsError
from ..wrappers import NeighborBeamspace, VaeObservation
from .aec import HapsAecEnv
from .joint import HapsEnv, HapsVectorEnv
from .parallel import HapsParallelEnv


def _wrapped(base: Any, vae: bool, neighbors: int | None) -> Any:
    if vae not in (True, False):
        raise HapsError(f"vae = {vae!r}: must be True or False")
    base = VaeObservation(base) if vae else base
    return base if neighbors is None else NeighborBeamspace(base, neighbors)


def parallel_env(
    scenario: str = "paper",
    vae: bool = False,
    neighbors: int | None = None,
    render_mode: str | None = None,
    **settings: Any,
) -> Any:
    """The PettingZoo parallel environment.

    Args:
        scenario: the named settings to start from.
        vae: clean each observed direction with the VAE.
        neighbors: give the compact task, with this many neighbors for each agent.
        render_mode: None, "human" or "rgb_array".
        **settings: any field of `haps_env.Config`.
    """
    return _wrapped(HapsParallelEnv(make_config(scenario, **settings), render_mode), vae, neighbors)


def env(*args: Any, **kwargs: Any) -> HapsAecEnv:
    """The PettingZoo turn-based (AEC) environment. It takes the arguments of `parallel_env`."""
    return HapsAecEnv(parallel_env(*args, **kwargs))


def joint_env(
    scenario: str = "paper",
    vae: bool = False,
    neighbors: int | None = None,
    render_mode: str | None = None,
    **settings: Any,
) -> Any:
    """What `gymnasium.make` returns."""
    return _wrapped(HapsEnv(make_config(scenario, **settings), render_mode), vae, neighbors)


def vector_env(
    num_envs: int = 1,
    scenario: str = "paper",
    vae: bool = False,
    neighbors: int | None = None,
    render_mode: str | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    **settings: Any,
) -> Any:
    """What `gymnasium.make_vec` returns."""
    base = HapsVectorEnv(make_config(scenario, **settings), num_envs, autoreset_mode, render_mode)
    return _wrapped(base, vae, neighbors)
