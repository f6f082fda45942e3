"""The validation episodes that every learning curve of the suite shares."""

from haps_env.benchmark import Result

from .metrics import Metrics

CURVE_EPISODES = 25
CURVE_STEPS = 16_000  # between two points
LOGGED_REWARD = "validation/reward"
_LOGGED = ("reward", "energy_efficiency_mbit_j", "outage", "power_w", "late_share")


def logged_means(result: Result) -> Metrics:
    """Under the tags that a run logs."""
    return {f"validation/{name}": result[name] for name in _LOGGED if name in result.metrics}
