"""VDN and independent Q-learning from TorchRL, with one network shared by all agents.

VDN fits the sum of the agents' values to the team's reward. With --independent, each agent fits
its own value to its own reward. Nothing else differs.
"""

import argparse

import torch
from tensordict.nn import TensorDictModule, TensorDictSequential
from torch import nn
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.envs import ExplorationType, set_exploration_type, step_mdp
from torchrl.modules import EGreedyModule, QValueModule, VDNMixer
from torchrl.objectives import DQNLoss, QMixerLoss, SoftUpdate, ValueEstimators

import haps_env
from haps_env.interop.torchrl import BatchedEnv
from recipe import SharedPolicy, Standardise, mlp, setup_for

TASK = {"vae": True, "neighbors": 3, "actions": "levels"}
STEPS = 100_000
COPIES, ROLLOUT, REWARD_SCALE = 64, 10, 0.1
UPDATES, BATCH, REPLAY, RATE, POLYAK, EPSILON = 12, 128, 50_000, 2e-3, 0.1, 0.05
OBSERVATION, ACTION = ("user", "observation"), ("user", "action")
VALUES, CHOSEN = ("user", "action_value"), ("user", "chosen_action_value")


class Dueling(nn.Module):
    """The levels differ by far less than the states do, so their common part has its own output."""

    def forward(self, outputs):
        common, own = outputs[..., :1], outputs[..., 1:]
        return common + 0.2 * (own - own.mean(-1, keepdim=True))


def team_loss(greedy, agents):
    mixer = TensorDictModule(VDNMixer(agents, "cpu"), [CHOSEN], ["chosen_action_value"])
    loss = QMixerLoss(greedy, mixer, action_space="categorical")
    loss.set_keys(action=ACTION, action_value=VALUES, local_value=CHOSEN)
    return loss


def independent_loss(greedy):
    loss = DQNLoss(greedy, action_space="categorical")
    own = {name: ("user", name) for name in ("reward", "done", "terminated")}
    loss.set_keys(action=ACTION, action_value=VALUES, value=CHOSEN, **own)
    return loss


def train(scenario, steps=STEPS, seed=0, record=lambda steps, policy: None, **changes):
    setup = setup_for(scenario, TASK, **changes)
    discount = changes.get("discount", min(setup.discount, 0.9))  # one-step targets want less
    seed *= COPIES  # copy i plays seed + i, and two runs should share no episodes
    torch.manual_seed(seed)
    env = BatchedEnv(setup.env(), COPIES, seed)
    _, agents, inputs = env.observation_spec[OBSERVATION].shape
    levels = env.full_action_spec_unbatched[ACTION]
    network = nn.Sequential(Standardise(setup, seed), mlp(inputs, 1 + levels.n), Dueling())
    greedy = TensorDictSequential(
        TensorDictModule(network, [OBSERVATION], [VALUES]),
        QValueModule("categorical", VALUES, out_keys=[ACTION, VALUES, CHOSEN]),
    )
    explore = EGreedyModule(levels, 1.0, EPSILON, max(steps // 5, 1), action_key=ACTION)
    loss = team_loss(greedy, agents) if setup.team else independent_loss(greedy)
    loss.make_value_estimator(ValueEstimators.TD0, gamma=discount)
    target = SoftUpdate(loss, tau=POLYAK)
    replay = ReplayBuffer(storage=LazyTensorStorage(REPLAY), batch_size=BATCH)
    optimiser = torch.optim.Adam(loss.parameters(), RATE, fused=True)
    rounds = -(-steps // (COPIES * ROLLOUT))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, rounds)

    now, actor = env.reset(), TensorDictSequential(greedy, explore)
    policy = SharedPolicy(network, discrete=True)
    record(0, policy)
    for done in range(rounds):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            data = env.rollout(
                ROLLOUT, actor, break_when_any_done=False, auto_reset=False, tensordict=now
            )
        now = step_mdp(data[:, -1])
        explore.step(data.numel())
        data["next", "reward"] = REWARD_SCALE * data["next", "user", "reward"].sum(-2)
        data["next", "user", "reward"] *= REWARD_SCALE
        replay.extend(data.select(*loss.in_keys).reshape(-1))
        for _ in range(UPDATES):
            optimiser.zero_grad()
            loss(replay.sample())["loss"].backward()
            nn.utils.clip_grad_norm_(loss.parameters(), 1.0)
            optimiser.step()
            target.step()
        schedule.step()
        record((done + 1) * COPIES * ROLLOUT, policy)
    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="xr")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    parser.add_argument("--independent", action="store_true", help="independent Q-learning")
    args = parser.parse_args()
    trained = train(args.scenario, args.steps, team=not args.independent)
    task = setup_for(args.scenario, TASK).task
    protocol = {"episodes": args.episodes, "batched": True}
    print(haps_env.benchmark.evaluate(trained, args.scenario, **protocol, **task))
