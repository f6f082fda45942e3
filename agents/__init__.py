"""Learners, baselines and comparisons for haps-env. Installed as `haps_agents`."""

from typing import TYPE_CHECKING

from haps_env.lazy import lazy_attributes

if TYPE_CHECKING:
    from . import baselines
    from .comparing import compare
    from .leaderboard.joining import rank
    from .training.policy import load_policy
    from .training.recorder import Recorder

__all__ = ["Recorder", "baselines", "compare", "load_policy", "rank"]

# Loaded at first use, so that importing the package loads neither torch nor the baselines.
__getattr__ = lazy_attributes(
    __name__,
    Recorder=".training.recorder",
    compare=".comparing",
    load_policy=".training.policy",
    rank=".leaderboard.joining",
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
