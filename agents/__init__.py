"""Learners, baselines and experiments for haps-env. Installed as `haps_agents`."""

from typing import TYPE_CHECKING

from haps_env.support.lazy import lazy_attributes

if TYPE_CHECKING:
    from . import baselines
    from .experiments.compare import compare
    from .leaderboard.joining import rank
    from .training.policy import load_policy
    from .training.recorder import Recorder

__all__ = ["Recorder", "baselines", "compare", "load_policy", "rank"]

# Loaded at first use, so that importing the package loads neither torch nor the baselines.
__getattr__ = lazy_attributes(
    __name__,
    Recorder=".training.recorder",
    compare=".experiments.compare",
    load_policy=".training.policy",
    rank=".leaderboard.joining",
)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
