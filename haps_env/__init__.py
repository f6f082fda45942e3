"""Multi-agent RL environments for beamforming from a high-altitude platform."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .registration import register_ids

if TYPE_CHECKING:
    from . import benchmark, wrappers
    from .config import Config, make_config
    from .envs.factory import env, parallel_env
    from .errors import HapsError
    from .knowledge import Estimate, Knowledge

__version__ = "0.1.0"
__all__ = [
    "Config",
    "Estimate",
    "HapsError",
    "Knowledge",
    "benchmark",
    "env",
    "make_config",
    "parallel_env",
    "wrappers",
]

_HOMES = {
    "Config": ".config",
    "Estimate": ".knowledge",
    "HapsError": ".errors",
    "Knowledge": ".knowledge",
    "env": ".envs.factory",
    "make_config": ".config",
    "parallel_env": ".envs.factory",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use: registering the ids should cost a program next to nothing.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register_ids()
