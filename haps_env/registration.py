"""One Gymnasium and PettingZoo id for each scenario."""

import gymnasium
import pettingzoo

from .scenarios import SCENARIOS

_FACTORY = "haps_env.wrappers.factory"


def scenario_id(scenario: str) -> str:
    """For example, "haps/XrBusy-v0" for "xr-busy"."""
    return f"haps/{scenario.title().replace('-', '')}-v0"


def register_ids() -> None:
    """Runs when the package is imported."""
    for scenario in SCENARIOS:
        env_id, kwargs = scenario_id(scenario), {"scenario": scenario}
        gymnasium.register(
            env_id,
            entry_point=f"{_FACTORY}:joint_env",
            vector_entry_point=f"{_FACTORY}:vector_env",
            kwargs=kwargs,
            disable_env_checker=True,  # it would warn of the list of rewards that `tuples` gives
            order_enforce=False,  # its wrapper would hide `state`
        )
        if hasattr(pettingzoo, "register"):  # PettingZoo 1.27 and later
            pettingzoo.register("parallel", env_id, f"{_FACTORY}:parallel_env", kwargs=kwargs)
            pettingzoo.register("aec", env_id, f"{_FACTORY}:env", kwargs=kwargs)
