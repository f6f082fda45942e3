"""Learners, baselines and experiments for haps-env. Installed as `haps_agents`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import haps_env  # noqa: F401  (its import hook serves this package's old paths too)

if TYPE_CHECKING:
    from .experiments.compare import compare
    from .leaderboard.joining import rank
    from .training.policy import load_policy
    from .training.recorder import Recorder

__all__ = ["Recorder", "compare", "load_policy", "rank"]

# Loaded at first use, so that importing the package loads neither torch nor the baselines.
_MODULE_OF = {
    "Recorder": ".training.recorder",
    "compare": ".experiments.compare",
    "load_policy": ".training.policy",
    "rank": ".leaderboard.joining",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
