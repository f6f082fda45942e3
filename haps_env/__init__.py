"""Multi-agent RL environments for beamforming from a high-altitude platform."""

from typing import TYPE_CHECKING

from .lazy import lazy_attributes
from .registration import register_ids

if TYPE_CHECKING:
    from . import benchmark, channels, traffic, wrappers
    from .benchmark.precoder import Precoder, Promise
    from .config import Config
    from .errors import HapsError
    from .physics.knowledge import Estimate, Knowledge
    from .simulation.configure import make_config
    from .tasks.names import observation_names
    from .wrappers.factory import env, functional_env, parallel_env

__version__ = "0.5.0"
__all__ = [
    "Config",
    "Estimate",
    "HapsError",
    "Knowledge",
    "Precoder",
    "Promise",
    "benchmark",
    "channels",
    "env",
    "functional_env",
    "make_config",
    "observation_names",
    "parallel_env",
    "traffic",
    "wrappers",
]


# Loaded on first use: registering the ids should cost a program next to nothing.
__getattr__ = lazy_attributes(
    __name__,
    Config=".config",
    Estimate=".physics.knowledge",
    HapsError=".errors",
    Knowledge=".physics.knowledge",
    Precoder=".benchmark.precoder",
    Promise=".benchmark.precoder",
    env=".wrappers.factory",
    functional_env=".wrappers.factory",
    make_config=".simulation.configure",
    observation_names=".tasks.names",
    parallel_env=".wrappers.factory",
)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register_ids()
