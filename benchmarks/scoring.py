"""Times the scoring of a policy, against the vector form on as many slots, and in a wrapper."""

import sys
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from timing import ratio, seconds

from haps_env.benchmark import evaluate
from haps_env.compute.threads import one_thread
from haps_env.registration import scenario_id
from haps_env.wrappers import Wrapper

LIMIT, WRAPPED_LIMIT = 2.0, 1.3
NUM_ENVS, BATCHES = 64, 4
# The task, and the action that every agent repeats. The policy itself costs next to nothing.
CASES: dict[str, tuple[dict[str, Any], Any]] = {
    "xr-busy": ({"vae": True, "neighbors": 3, "actions": "levels"}, 2),
    "hotspot": ({"vae": True, "neighbors": 3, "max_cycles": 10}, np.zeros(7, np.float32)),
}


class FairReward(Wrapper):
    """The manual's."""

    def start_episode(self) -> None:
        self.mean_mbps = np.ones(self.batch_shape)

    def reward(self, rewards: Any, info: dict[str, Any]) -> Any:
        self.mean_mbps += 0.1 * (info["rate_mbps"] - self.mean_mbps)
        return np.log(self.mean_mbps)


def repeat(action: Any, observations: Any) -> Any:
    if isinstance(observations, dict):
        return dict.fromkeys(observations, action)
    return np.broadcast_to(action, (*observations.shape[:2], *np.shape(action)))


def cost(scenario: str, batched: bool, episodes: int, rounds: int) -> float:
    """The time of `evaluate` for each episode, over that of the vector form."""
    task, action = CASES[scenario]
    env = gymnasium.make_vec(scenario_id(scenario), NUM_ENVS, **task)
    policy = partial(repeat, action)

    def step_through() -> None:
        observations, _ = env.reset(seed=0)
        for _ in range(env.unwrapped.max_cycles):
            observations, *_ = env.step(policy(observations))

    def score() -> None:
        evaluate(policy, scenario, episodes=episodes, batched=batched, **task)

    return ratio(
        lambda: seconds(score) / episodes, lambda: seconds(step_through, BATCHES) / NUM_ENVS, rounds
    )


def wrapped_cost(scenario: str, episodes: int, rounds: int) -> float:
    """The time of a batched `evaluate` with a reward wrapper, over that without."""
    task, action = CASES[scenario]

    def score(*wrappers: type[Wrapper]) -> None:
        policy = partial(repeat, action)
        evaluate(policy, scenario, episodes=episodes, batched=True, wrappers=wrappers, **task)

    return ratio(lambda: seconds(partial(score, FairReward)), lambda: seconds(score), rounds)


def main() -> int:
    status = 0
    for scenario in CASES:
        batched, single = cost(scenario, True, 500, 3), cost(scenario, False, 100, 1)
        verdict = "met" if batched <= LIMIT else "MISSED"
        print(f"{scenario}: scoring over the vector form, one episode at a time: {single:.2f}")
        print(f"{scenario}: the same, batched: {batched:.2f}, at most {LIMIT}: {verdict}")
        wrapped = wrapped_cost(scenario, 500, 3)
        verdict = "met" if wrapped <= WRAPPED_LIMIT else "MISSED"
        print(
            f"{scenario}: with a reward wrapper: {wrapped:.2f}, at most {WRAPPED_LIMIT}: {verdict}"
        )
        status |= batched > LIMIT or wrapped > WRAPPED_LIMIT
    return status


if __name__ == "__main__":
    with one_thread():
        sys.exit(main())
