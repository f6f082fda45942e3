"""RLlib's adapter and its own checks of the spaces. Ray is not started, so nothing is trained.

To train, pass `HapsMultiAgentEnv` and TASK to `AlgorithmConfig.environment`.
"""

from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import haps_env
from haps_env.interop.rllib import HapsMultiAgentEnv

TASK = {"scenario": "hotspot", "vae": True, "neighbors": 3}

if __name__ == "__main__":
    env = HapsMultiAgentEnv({**TASK, "max_cycles": 3, "render_mode": "rgb_array"})
    check_multiagent_environments(env)
    assert list(env.observation_space) == [f"user_{index}" for index in range(20)]
    env.reset(seed=0)
    for _ in range(3):
        observations, _, _, truncations, _ = env.step(env.action_space.sample())
        assert env.observation_space.contains(observations)
    assert truncations["__all__"] and env.render().ndim == 3
    print("A random policy:")
    print(haps_env.benchmark.evaluate(lambda _: env.action_space.sample(), episodes=2, **TASK))
