"""PPO from Stable-Baselines3, with one actor and one critic shared by all agents."""

import argparse

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecEnvWrapper
from torch import nn

import haps_env
from haps_env.interop.sb3 import make_vec_env
from recipe import SharedPolicy, Standardise, setup_for

TASK = {"vae": True, "neighbors": 3}
STEPS = 100_000
COPIES, RATE, LAMBDA, ENTROPY, LOG_STD, REWARD_SCALE = 32, 3e-3, 0.6, 0.01, -2.4, 0.1


class Standardised(FlattenExtractor):
    def __init__(self, observation_space, standardise):
        super().__init__(observation_space)
        self.flatten = standardise


class TeamBuffer(RolloutBuffer):
    """The critic learns each agent's own return, and the actor follows the team's advantage."""

    def __init__(self, *args, credit, **kwargs):
        super().__init__(*args, **kwargs)
        self.credit = credit

    def compute_returns_and_advantage(self, last_values, dones):
        super().compute_returns_and_advantage(last_values, dones)
        by_agent = self.advantages.reshape(self.buffer_size, COPIES, -1)
        self.advantages = self.credit(by_agent).reshape(self.advantages.shape)


class Bootstrapped(VecEnvWrapper):
    """Scales the rewards, and adds the last values at once: SB3 would go a row at a time."""

    model = None

    def reset(self):
        return self.venv.reset()

    @torch.no_grad()
    def step_wait(self):
        rows, rewards, dones, infos = self.venv.step_wait()
        rewards *= REWARD_SCALE
        if dones.all():
            final = torch.from_numpy(np.stack([info.pop("terminal_observation") for info in infos]))
            rewards += self.model.gamma * self.model.policy.predict_values(final).numpy().ravel()
        return rows, rewards, dones, infos


def train(scenario, steps=STEPS, seed=0, record=lambda steps, policy: None, **changes):
    setup = setup_for(scenario, TASK, **changes)
    seed *= COPIES  # copy i plays seed + i, and two runs should share no episodes
    standardise, env = Standardise(setup, seed), Bootstrapped(make_vec_env(setup.env(), COPIES))
    rollout, epochs, batches = (25, 2, 8) if setup.queues else (setup.episode_slots, 3, 4)
    model = env.model = PPO(
        "MlpPolicy",
        env,
        n_steps=rollout,
        batch_size=rollout * env.num_envs // batches,
        n_epochs=epochs,
        gamma=setup.discount,
        gae_lambda=LAMBDA,
        learning_rate=lambda left: RATE * max(left, 0.01),
        rollout_buffer_class=TeamBuffer,
        rollout_buffer_kwargs={"credit": setup.credit},
        policy_kwargs={
            "activation_fn": nn.ReLU,
            "log_std_init": LOG_STD,
            "features_extractor_class": Standardised,
            "features_extractor_kwargs": {"standardise": standardise},
        },
        seed=seed,
        device="cpu",
    )
    setup.start_below_budget(model.policy.action_net)
    total = steps * env.num_envs // COPIES  # SB3 counts each agent's step
    actor = standardise, model.policy.mlp_extractor.policy_net, model.policy.action_net
    policy = SharedPolicy(nn.Sequential(*actor), setup.discrete)

    def after_step(*_):
        if setup.discrete:
            model.ent_coef = ENTROPY * max(1 - model.num_timesteps / total, 0)
        record(model.num_timesteps * COPIES // env.num_envs, policy)
        return True

    record(0, policy)
    model.learn(total, after_step)
    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="hotspot")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    args = parser.parse_args()
    trained = train(args.scenario, args.steps)
    task = setup_for(args.scenario, TASK).task
    protocol = {"episodes": args.episodes, "batched": True}
    print(haps_env.benchmark.evaluate(trained, args.scenario, **protocol, **task))
