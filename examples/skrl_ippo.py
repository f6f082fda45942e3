"""IPPO from skrl, with one policy and one value network shared by all agents."""

import argparse

import torch
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, GaussianMixin, Model
from skrl.multi_agents.torch.ippo import IPPO
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import haps_env
from haps_env.interop.skrl import record_final_observations, wrap_env
from recipe import SharedPolicy, Standardise, mlp, setup_for

TASK = {"vae": True, "neighbors": 3}
STEPS = 100_000
COPIES, EPOCHS, RATE, LAMBDA, LOG_STD = 64, 1, 2e-3, 0.6, -2.4
REWARD_SCALE = 0.1


class Policy(GaussianMixin, Model):
    def __init__(self, standardise, **spaces):
        Model.__init__(self, **spaces, device="cpu")
        GaussianMixin.__init__(self)
        self.body = nn.Sequential(standardise, mlp(self.num_observations, self.num_actions, 0.01))
        self.log_std = nn.Parameter(torch.full((self.num_actions,), LOG_STD))

    def compute(self, inputs, role):
        return self.body(inputs["observations"]), {"log_std": self.log_std}


class LevelPolicy(CategoricalMixin, Model):
    def __init__(self, standardise, **spaces):
        Model.__init__(self, **spaces, device="cpu")
        CategoricalMixin.__init__(self)
        self.body = nn.Sequential(standardise, mlp(self.num_observations, self.num_actions, 0.01))

    def compute(self, inputs, role):
        return self.body(inputs["observations"]), {}


class Value(DeterministicMixin, Model):
    def __init__(self, standardise, **spaces):
        Model.__init__(self, **spaces, device="cpu")
        DeterministicMixin.__init__(self)
        self.body = nn.Sequential(standardise, mlp(self.num_observations, 1, 0.0))

    def compute(self, inputs, role):
        return self.body(inputs["observations"]), {}


class TeamIPPO(IPPO):
    """Before the first agent's update, turns all agents' stored rewards into the team's."""

    credit = None

    def update(self, *, uid, **when):
        if uid == self.possible_agents[0]:
            own = [memory.get_tensor_by_name("rewards") for memory in self.memories.values()]
            shared = self.credit(torch.stack(own, 2)).unbind(2)
            for memory, rewards in zip(self.memories.values(), shared, strict=True):
                memory.set_tensor_by_name("rewards", rewards)
        super().update(uid=uid, **when)


def train(scenario, steps=STEPS, seed=0, **changes):
    setup = setup_for(scenario, TASK, **changes)
    seed *= COPIES  # copy i plays seed + i, and two runs should share no episodes
    set_seed(seed)
    env, standardise = wrap_env(setup.env(), COPIES), Standardise(setup, seed)
    agents = env.possible_agents
    spaces = {
        "observation_space": env.observation_space("user_0"),
        "action_space": env.action_space("user_0"),
    }
    policy = (LevelPolicy if setup.discrete else Policy)(standardise, **spaces)
    value = Value(standardise, **spaces)
    setup.start_below_budget(policy.body[-1][-1])
    rollout = min(setup.episode_slots, 25)
    rounds = -(-steps // (COPIES * rollout))
    updates = rounds * EPOCHS * len(agents)
    falling = {"start_factor": 1.0, "end_factor": 0.0, "total_iters": updates}
    # skrl rejects its own empty defaults for these, so each agent gets an empty dict.
    unused = (f"{part}_preprocessor_kwargs" for part in ("observation", "state", "value"))
    learner = TeamIPPO(
        possible_agents=agents,
        models={agent: {"policy": policy, "value": value} for agent in agents},
        memories={
            agent: RandomMemory(memory_size=rollout, num_envs=COPIES, device="cpu")
            for agent in agents
        },
        observation_spaces=env.observation_spaces,
        state_spaces=dict.fromkeys(agents),  # IPPO uses no state, so it need not store one
        action_spaces=env.action_spaces,
        device="cpu",
        cfg={
            "rollouts": rollout,
            "learning_epochs": EPOCHS,
            "mini_batches": 1,
            "discount_factor": setup.discount,
            "gae_lambda": LAMBDA,
            "time_limit_bootstrap": True,
            "learning_rate": RATE,
            "learning_rate_scheduler": torch.optim.lr_scheduler.LinearLR,
            "learning_rate_scheduler_kwargs": dict.fromkeys(agents, falling),
            "rewards_shaper": lambda rewards, *_: REWARD_SCALE * rewards,
            "value_clip": 0.0,
            "experiment": {"write_interval": 0, "checkpoint_interval": 0},
            **{name: {agent: {} for agent in agents} for name in unused},
        },
    )
    # skrl makes an Adam for each agent. On shared weights their stale momenta add up, and diverge.
    learner.optimizers = dict.fromkeys(agents, learner.optimizers["user_0"])
    learner.schedulers = dict.fromkeys(agents, learner.schedulers["user_0"])
    learner.credit = setup.credit
    record_final_observations(learner)
    settings = {"timesteps": rounds * rollout, "headless": True, "disable_progressbar": True}
    settings["close_environment_at_exit"] = False
    SequentialTrainer(env=env, agents=learner, cfg=settings).train()
    return SharedPolicy(policy.body, setup.discrete)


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
