"""MATD3 from AgileRL. The names user_N give all agents one shared actor and critic."""

import argparse

import numpy as np
import torch
from agilerl.algorithms import MATD3
from agilerl.components.data import MultiAgentTransition, transition_to_tensordict
from agilerl.components.replay_buffer import ReplayBuffer

import haps_env

TASK = {"vae": True, "neighbors": 3}
STEPS = 3_000


def batched(values):
    return {agent: np.asarray(value, np.float32)[None] for agent, value in values.items()}


def train(scenario, steps=STEPS, seed=0):
    torch.manual_seed(seed)
    env = haps_env.wrappers.TeamReward(haps_env.parallel_env(scenario, max_cycles=7, **TASK))
    learner = MATD3(
        list(env.observation_spaces.values()),
        list(env.action_spaces.values()),
        agent_ids=env.possible_agents,
        O_U_noise=False,
        gamma=0.0,
        lr_actor=1e-4,
        lr_critic=1e-3,
    )
    replay = ReplayBuffer(steps)

    def policy(observations):
        """From [environment, user, size] to [environment, user, action]."""
        by_agent = dict(zip(env.possible_agents, observations.swapaxes(0, 1), strict=True))
        actions, _ = learner.get_action(by_agent)
        return np.stack([actions[agent] for agent in env.possible_agents], axis=1)

    observations, _ = env.reset(seed=seed)
    for step in range(steps):
        (rows,) = policy(np.stack(list(observations.values()))[None])
        actions = dict(zip(observations, rows, strict=True))
        following, rewards, terminations, _, _ = env.step(actions)
        parts = map(batched, (observations, actions, rewards, following, terminations))
        names = ("obs", "action", "reward", "next_obs", "done")
        transition = transition_to_tensordict(
            MultiAgentTransition(**dict(zip(names, parts, strict=True)))
        )
        transition.batch_size = torch.Size([1])
        replay.add(transition)
        if len(replay) >= learner.batch_size and step % 20 == 0:
            learner.learn(replay.sample(learner.batch_size))
        observations = following if env.agents else env.reset()[0]
    learner.set_training_mode(False)
    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="hotspot")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    args = parser.parse_args()
    trained = train(args.scenario, args.steps)
    protocol = {"episodes": args.episodes, "batched": True}
    print(haps_env.benchmark.evaluate(trained, args.scenario, **protocol, **TASK))
