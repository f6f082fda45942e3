"""One Gymnasium and PettingZoo id for each scenario."""

import gymnasium
import pettingzoo

from .scenarios import SCENARIOS

_FACTORY = "haps_env.envs.factory"


def register_ids() -> None:
    for scenario in SCENARIOS:
        env_id = f"haps/{scenario.capitalize()}-v0"
        kwargs = {"scenario": scenario}
        gymnasium.register(
            env_id,
            entry_point=f"{_FACTORY}:joint_env",
            vector_entry_point=f"{_FACTORY}:vector_env",
            kwargs=kwargs,
        )
        if hasattr(pettingzoo, "register"):  # PettingZoo 1.27 and later
            pettingzoo.register("parallel", env_id, f"{_FACTORY}:parallel_env", kwargs=kwargs)
            pettingzoo.register("aec", env_id, f"{_FACTORY}:env", kwargs=kwargs)
