"""IPPO from skrl, with one policy and one value network shared by all agents."""

import argparse

import numpy as np
import torch
from skrl.memories.torch import RandomMemory
from skrl.models.torch import DeterministicMixin, GaussianMixin, Model
from skrl.multi_agents.torch.ippo import IPPO
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import haps_env
from haps_env.interop.skrl import wrap_env

TASK = {"vae": True, "neighbors": 3}
STEPS = 2_700
ROLLOUT = 224


def mlp(inputs, outputs):
    layers = [nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs)]
    nn.init.zeros_(layers[-1].weight), nn.init.zeros_(layers[-1].bias)
    return nn.Sequential(*layers)


class Policy(GaussianMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces, device="cpu")
        GaussianMixin.__init__(self)
        self.mean = mlp(self.num_observations, self.num_actions)
        self.log_std = nn.Parameter(torch.full((self.num_actions,), -1.5))

    def compute(self, inputs, role):
        return self.mean(inputs["observations"]), {"log_std": self.log_std}


class Value(DeterministicMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces, device="cpu")
        DeterministicMixin.__init__(self)
        self.body = mlp(self.num_observations, 1)

    def compute(self, inputs, role):
        return self.body(inputs["observations"]), {}


def train(scenario, steps=STEPS, seed=0):
    set_seed(seed)
    env = wrap_env(
        haps_env.wrappers.TeamReward(haps_env.parallel_env(scenario, max_cycles=7, **TASK))
    )
    agents = env.possible_agents
    spaces = {
        "observation_space": env.observation_space("user_0"),
        "action_space": env.action_space("user_0"),
    }
    models = {"policy": Policy(**spaces), "value": Value(**spaces)}
    # skrl rejects its own empty defaults for these, so each agent gets an empty dict.
    parts = (
        "learning_rate_scheduler",
        *(f"{it}_preprocessor" for it in ("observation", "state", "value")),
    )
    learner = IPPO(
        possible_agents=agents,
        models=dict.fromkeys(agents, models),
        memories={agent: RandomMemory(memory_size=ROLLOUT, device="cpu") for agent in agents},
        observation_spaces=env.observation_spaces,
        state_spaces=env.state_spaces,
        action_spaces=env.action_spaces,
        device="cpu",
        cfg={
            "rollouts": ROLLOUT,
            "learning_epochs": 2,
            "mini_batches": 1,
            "discount_factor": 0.0,
            "learning_rate": 5e-4,
            "value_clip": 0.0,
            "experiment": {"write_interval": 0, "checkpoint_interval": 0},
            **{f"{part}_kwargs": {agent: {} for agent in agents} for part in parts},
        },
    )
    settings = {"timesteps": steps, "headless": True, "disable_progressbar": True}
    settings["close_environment_at_exit"] = False
    SequentialTrainer(env=env, agents=learner, cfg=settings).train()

    @torch.no_grad()
    def policy(observations):
        actions = models["policy"].mean(torch.from_numpy(np.stack(list(observations.values()))))
        return dict(zip(observations, actions.numpy(), strict=True))

    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="hotspot")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    args = parser.parse_args()
    trained = train(args.scenario, args.steps)
    print(haps_env.benchmark.evaluate(trained, args.scenario, episodes=args.episodes, **TASK))
