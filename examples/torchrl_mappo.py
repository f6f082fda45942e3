"""MAPPO from TorchRL: a shared actor, and a critic that also sees all agents' observations."""

import argparse

import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Categorical
from torchrl.envs import ExplorationType, set_exploration_type, step_mdp
from torchrl.modules import IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value.functional import generalized_advantage_estimate

import haps_env
from haps_env.interop.torchrl import BatchedEnv
from recipe import SharedPolicy, Standardise, mlp, setup_for

TASK = {"vae": True, "neighbors": 3}
STEPS = 100_000
COPIES, RATE, LAMBDA, ENTROPY, LOG_STD, REWARD_SCALE = 32, 3e-3, 0.6, 0.01, -2.4, 0.1
OBSERVATION, ACTION, VALUE = ("user", "observation"), ("user", "action"), ("user", "value")


class Gaussian(nn.Module):
    def __init__(self, outputs):
        super().__init__()
        self.log_std = nn.Parameter(torch.full((outputs,), LOG_STD))

    def forward(self, mean):
        return mean, self.log_std.exp().expand_as(mean)


class CentralValue(nn.Module):
    """An agent's value is a part of its own, and the mean of a part from every agent."""

    def __init__(self, inputs):
        super().__init__()
        self.body = mlp(inputs, 2)

    def forward(self, observations):
        own, shared = self.body(observations).chunk(2, -1)
        return own + shared.mean(-2, keepdim=True)


def make_actor(network, outputs, discrete):
    if discrete:
        module, names, kind = network, ["logits"], Categorical
    else:
        module = nn.Sequential(network, Gaussian(outputs))
        names, kind = ["loc", "scale"], IndependentNormal
    keys = {name: ("user", name) for name in names}
    return ProbabilisticActor(
        TensorDictModule(module, [OBSERVATION], list(keys.values())),
        in_keys=keys,
        out_keys=[ACTION],
        distribution_class=kind,
        return_log_prob=True,
    )


def add_advantages(data, critic, setup):
    after = data["next", "user"]
    values, next_values = critic(data["user", "observation"]), critic(after["observation"])
    parts = values, next_values, REWARD_SCALE * after["reward"], after["done"], after["terminated"]
    advantage, data["value_target"] = generalized_advantage_estimate(
        setup.discount, LAMBDA, *parts, time_dim=1
    )
    advantage = setup.credit(advantage.transpose(0, 1)).transpose(0, 1)
    data["advantage"] = (advantage - advantage.mean()) / advantage.std()


def train(scenario, steps=STEPS, seed=0, record=lambda steps, policy: None, **changes):
    setup = setup_for(scenario, TASK, **changes)
    seed *= COPIES  # copy i plays seed + i, and two runs should share no episodes
    torch.manual_seed(seed)
    env, standardise = BatchedEnv(setup.env(), COPIES, seed), Standardise(setup, seed)
    inputs, actions = env.observation_spec[OBSERVATION].shape[-1], env.full_action_spec[ACTION]
    outputs = actions.n if setup.discrete else actions.shape[-1]
    network = nn.Sequential(standardise, mlp(inputs, outputs, gain=0.01))
    setup.start_below_budget(network[-1][-1])
    critic = nn.Sequential(standardise, CentralValue(inputs))
    actor = make_actor(network, outputs, setup.discrete)
    loss = ClipPPOLoss(
        actor,
        TensorDictModule(critic, [OBSERVATION], [VALUE]),
        entropy_bonus=setup.discrete,
        entropy_coeff=ENTROPY,
        loss_critic_type="l2",
        functional=False,
    )
    loss.set_keys(action=ACTION, value=VALUE, sample_log_prob=actor.log_prob_keys[0])
    optimiser = torch.optim.Adam(loss.parameters(), RATE, fused=True)
    rollout, epochs, batches = (25, 2, 8) if setup.queues else (setup.episode_slots, 3, 4)
    rounds = -(-steps // (COPIES * rollout))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, rounds)

    now, policy = env.reset(), SharedPolicy(network, setup.discrete)
    record(0, policy)
    for done in range(rounds):
        loss.entropy_coeff.fill_(ENTROPY * (1 - done / rounds))
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            data = env.rollout(
                rollout, actor, break_when_any_done=False, auto_reset=False, tensordict=now
            )
            now = step_mdp(data[:, -1])
            add_advantages(data, critic, setup)
        used = OBSERVATION, ACTION, *actor.log_prob_keys, "advantage", "value_target"
        data = data.select(*used).reshape(-1)
        for _ in range(epochs):
            for rows in torch.randperm(len(data)).chunk(batches):
                losses = loss(data[rows])
                optimiser.zero_grad()
                sum(term for name, term in losses.items() if name.startswith("loss_")).backward()
                for part in (actor, critic):
                    nn.utils.clip_grad_norm_(part.parameters(), 1.0)
                optimiser.step()
        schedule.step()
        record((done + 1) * COPIES * rollout, policy)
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
