"""Times the scoring of a user's policy, against the vector form on the same number of slots."""

import sys
from typing import Any

import gymnasium
import numpy as np
from timing import ratio, seconds

from haps_env.benchmark import evaluate
from haps_env.compute.threads import one_thread
from haps_env.registration import scenario_id

LIMIT = 2.0
NUM_ENVS, BATCHES = 64, 4
# The task, and the action that every agent repeats. The policy itself costs next to nothing.
CASES: dict[str, tuple[dict[str, Any], Any]] = {
    "xr-busy": ({"vae": True, "neighbors": 3, "actions": "levels"}, 2),
    "hotspot": ({"vae": True, "neighbors": 3, "max_cycles": 10}, np.zeros(7, np.float32)),
}


def cost(scenario: str, batched: bool, episodes: int, rounds: int) -> float:
    """The time of `evaluate` for each episode, over that of the vector form."""
    task, action = CASES[scenario]
    env = gymnasium.make_vec(scenario_id(scenario), NUM_ENVS, **task)

    def policy(observations: Any) -> Any:
        if isinstance(observations, dict):
            return dict.fromkeys(observations, action)
        return np.broadcast_to(action, (*observations.shape[:2], *np.shape(action)))

    def step_through() -> None:
        observations, _ = env.reset(seed=0)
        for _ in range(env.unwrapped.max_cycles):
            observations, *_ = env.step(policy(observations))

    def score() -> None:
        evaluate(policy, scenario, episodes=episodes, batched=batched, **task)

    return ratio(
        lambda: seconds(score) / episodes, lambda: seconds(step_through, BATCHES) / NUM_ENVS, rounds
    )


def main() -> int:
    status = 0
    for scenario in CASES:
        batched, single = cost(scenario, True, 500, 3), cost(scenario, False, 100, 1)
        verdict = "met" if batched <= LIMIT else "MISSED"
        print(f"{scenario}: scoring over the vector form, one episode at a time: {single:.2f}")
        print(f"{scenario}: the same, batched: {batched:.2f}, at most {LIMIT}: {verdict}")
        status |= batched > LIMIT
    return status


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
