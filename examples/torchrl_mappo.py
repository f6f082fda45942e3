"""MAPPO from TorchRL: a shared actor, and a critic that also sees all agents' observations."""

import argparse

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

import haps_env

TASK = {"vae": True, "neighbors": 3}
STEPS = 4_000
ROLLOUT = 168
OBSERVATION, ACTION, VALUE = ("user", "observation"), ("user", "action"), ("user", "value")


class Gaussian(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.mean = MLP(inputs, outputs, num_cells=[64, 64])
        nn.init.zeros_(self.mean[-1].weight), nn.init.zeros_(self.mean[-1].bias)
        self.log_std = nn.Parameter(torch.full((outputs,), -1.5))

    def forward(self, observations):
        mean = self.mean(observations)
        return mean, self.log_std.exp().expand_as(mean)


class CentralValue(nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.body = MLP(2 * inputs, 1, num_cells=[64, 64])

    def forward(self, observations):
        everyone = observations.mean(-2, keepdim=True).expand_as(observations)
        return self.body(torch.cat([observations, everyone], dim=-1))


def train(scenario, steps=STEPS, seed=0):
    torch.manual_seed(seed)
    base = haps_env.wrappers.TeamReward(haps_env.parallel_env(scenario, max_cycles=7, **TASK))
    env = PettingZooWrapper(base, return_state=True, seed=seed)
    (inputs,), (outputs,) = (
        base.observation_space("user_0").shape,
        base.action_space("user_0").shape,
    )
    gaussian, moments = Gaussian(inputs, outputs), {it: ("user", it) for it in ("loc", "scale")}
    actor = ProbabilisticActor(
        TensorDictModule(gaussian, [OBSERVATION], list(moments.values())),
        in_keys=moments,
        out_keys=[ACTION],
        distribution_class=IndependentNormal,
        return_log_prob=True,
    )
    critic = TensorDictModule(CentralValue(inputs), [OBSERVATION], [VALUE])
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=False)
    loss.set_keys(action=ACTION, value=VALUE, sample_log_prob=actor.log_prob_keys[0])
    optimiser = torch.optim.Adam(loss.parameters(), 1e-3)

    for _ in range(-(-steps // ROLLOUT)):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            data = env.rollout(ROLLOUT, actor, break_when_any_done=False)
            # With a discount of 0, the value's target is the reward itself.
            data["value_target"] = data["next", "user", "reward"]
            advantage = data["value_target"] - critic(data)[VALUE]
            data["advantage"] = (advantage - advantage.mean()) / advantage.std()
        data = data.exclude("next", "state", ("user", "info"))
        for rows in torch.cat([torch.randperm(ROLLOUT) for _ in range(5)]).chunk(15):
            losses = loss(data[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            nn.utils.clip_grad_norm_(loss.parameters(), 1.0)
            optimiser.step()

    @torch.no_grad()
    def policy(observations):
        actions = gaussian.mean(torch.from_numpy(np.stack(list(observations.values()))))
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
