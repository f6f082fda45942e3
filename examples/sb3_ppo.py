"""PPO from Stable-Baselines3 through SuperSuit, with parameters shared by all agents."""

import argparse

import numpy as np
from stable_baselines3 import PPO

import haps_env
from haps_env.interop.sb3 import make_vec_env

TASK = {"vae": True, "neighbors": 3}
STEPS = 10_000


def train(scenario, steps=STEPS, seed=0):
    # Geometry hardly moves within an episode, so many short ones teach more.
    env = haps_env.wrappers.TeamReward(haps_env.parallel_env(scenario, max_cycles=7, **TASK))
    model = PPO(
        "MlpPolicy",
        make_vec_env(env, copies=4),
        n_steps=56,
        batch_size=1120,
        n_epochs=5,
        gamma=0.0,  # an action changes nothing in the future but the observed SINR
        learning_rate=1e-3,
        policy_kwargs={"log_std_init": -1.5},
        seed=seed,
        device="cpu",
    )
    model.learn(steps * env.max_num_agents)  # SB3 counts each agent's step

    def policy(observations):
        actions, _ = model.predict(np.stack(list(observations.values())), deterministic=True)
        return dict(zip(observations, actions, strict=True))

    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="hotspot")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    args = parser.parse_args()
    trained = train(args.scenario, args.steps)
    print(haps_env.benchmark.evaluate(trained, args.scenario, episodes=args.episodes, **TASK))
