"""PPO with a graph neural network, in plain torch, for the scenarios with traffic.

Each user is a node, and an edge's weight is the closeness of two users: |ĝᵢᴴĝⱼ| of their estimated
channel directions. All agents share one network, in which they exchange two rounds of messages
before each picks one of five power levels. The file is meant to be copied and changed.
`haps-train --algorithm ppo` trains a refined form of it, with checkpoints, logs and seeds.
"""

import argparse

import gymnasium
import torch
from torch import nn
from torch.distributions import Categorical

import haps_env
from haps_env.registration import scenario_id
from recipe import SharedPolicy

TASK = {"vae": True, "neighbors": 3, "actions": "levels", "graph": True}
STEPS = 256_000
COPIES, EPISODE_SLOTS = 16, 50  # an update follows one episode in each copy of the environment
WIDTH, MESSAGE_ROUNDS = 64, 2
EPOCHS, MINIBATCHES, LEARNING_RATE = 2, 8, 3e-3
DISCOUNT, GAE_LAMBDA, CLIP, ENTROPY_WEIGHT, VALUE_WEIGHT = 0.95, 0.6, 0.2, 0.01, 0.5
REWARD_SCALE = 0.1
DISTANT_CREDIT = 0.05  # the weight of a distant user's advantage, where an agent's own has 1


class GraphNetwork(nn.Module):
    """From observations [..., user, size] to each agent's logits [..., user, level].

    An observation holds the agent's features, and then its closeness to each user.
    """

    def __init__(self, samples, levels, busy_column):
        super().__init__()
        self.busy_column = busy_column
        features = samples[..., : -samples.shape[-2]].flatten(0, -2)
        self.register_buffer("mean", features.mean(0))
        self.register_buffer("spread", features.std(0).clamp(min=0.05))  # some hardly vary
        self.encoder = nn.Linear(features.shape[-1], WIDTH)
        self.rounds = nn.ModuleList(nn.Linear(3 * WIDTH, WIDTH) for _ in range(MESSAGE_ROUNDS))
        self.actor, self.critic = nn.Linear(WIDTH, levels), nn.Linear(WIDTH, 1)
        nn.init.orthogonal_(self.actor.weight, 0.01)  # all levels start equally likely
        nn.init.zeros_(self.actor.bias)

    def edges(self, observations):
        """[..., i, j]: the closeness of users i and j if j has data to receive, and else 0."""
        users = observations.shape[-2]
        return observations[..., -users:] * observations[..., None, :, self.busy_column]

    def logits_and_values(self, observations):
        """The actor's output, and the value [..., user] of each agent's own future rewards."""
        users = observations.shape[-2]
        hidden = self.encoder((observations[..., :-users] - self.mean) / self.spread).relu()
        edges = self.edges(observations) * (1 - torch.eye(users))
        # Interference goes with the square of the closeness. The plain one reaches further.
        wide, narrow = edges / 3, edges**2
        for layer in self.rounds:
            messages = torch.cat([hidden, wide @ hidden, narrow @ hidden], -1)
            hidden = hidden + layer(messages).relu()
        return self.actor(hidden), self.critic(hidden)[..., 0]

    def forward(self, observations):
        return self.logits_and_values(observations)[0]


@torch.no_grad()
def play_episode(env, network):
    """Tensors [slot, copy, user, ...]. The values go one slot further than the others."""
    slots = []
    observations = torch.from_numpy(env.reset()[0])
    for _ in range(EPISODE_SLOTS):
        logits, values = network.logits_and_values(observations)
        choice = Categorical(logits=logits, validate_args=False)
        actions = choice.sample()
        following, _, _, _, info = env.step(actions.numpy())
        rewards = REWARD_SCALE * torch.from_numpy(info["agent_reward"]).float()
        slots.append((observations, actions, choice.log_prob(actions), rewards, values))
        observations = torch.from_numpy(following)
    *played, values = (torch.stack(column) for column in zip(*slots, strict=True))
    # The episode is cut short by a time limit, so the last state still has a value.
    last_values = network.logits_and_values(observations)[1]
    return *played, torch.cat([values, last_values[None]])


def own_advantages(rewards, values):
    """Generalised advantage estimation, for each agent's own reward."""
    advantages = rewards + DISCOUNT * values[1:] - values[:-1]
    for slot in reversed(range(len(advantages) - 1)):
        advantages[slot] += DISCOUNT * GAE_LAMBDA * advantages[slot + 1]
    return advantages


def shared_advantages(advantages, edges, busy):
    """What each actor follows: the advantages of all busy users, weighted by their closeness.

    With only its own, an agent would ignore the harm that its beam does. With the plain team mean,
    the luck of distant users would drown the effect of its action.
    """
    weights = DISTANT_CREDIT * busy[..., None, :] + (1 - DISTANT_CREDIT) * edges
    shared = (weights @ advantages[..., None])[..., 0]
    return (shared - shared[busy].mean()) / shared[busy].std()


def ppo_loss(network, batch, entropy_weight):
    """The clipped objective for the busy agents, and the critic's error for all of them."""
    observations, actions, old_log_probs, advantages, returns, busy = batch
    logits, values = network.logits_and_values(observations)
    choice = Categorical(logits=logits, validate_args=False)
    ratio = (choice.log_prob(actions) - old_log_probs).exp()
    gain = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    gain = gain + entropy_weight * choice.entropy()
    # An idle user's beam is off whatever its agent chooses, so there is nothing to learn from it.
    return -(gain * busy).sum() / busy.sum() + VALUE_WEIGHT * (values - returns).square().mean()


def train(scenario, steps=STEPS, seed=0, record=lambda steps, policy: None):
    """Returns a policy for `haps_env.benchmark.evaluate`. A step is one slot in one copy.

    `record` may be a `haps_agents.Recorder`, with `batched=True` and the keywords in `TASK`.
    """
    torch.manual_seed(seed)
    settings = {"max_cycles": EPISODE_SLOTS, "autoreset_mode": "Disabled", **TASK}
    env = gymnasium.make_vec(scenario_id(scenario), COPIES, **settings)
    if env.unwrapped.config.num_platforms > 1:  # its messages would pass the backhaul by
        raise SystemExit("this recipe is for one platform: use haps-train --algorithm ppo")
    env = haps_env.wrappers.FrameLossReward(env)  # the same optimum, with less noise
    env.reset(seed=seed * COPIES)  # copy i plays seed + i, and two runs should share no episodes
    env.action_space.seed(seed)

    # One episode of random actions gives the scale of each feature.
    samples = [env.step(env.action_space.sample())[0] for _ in range(EPISODE_SLOTS)]
    samples = torch.stack([torch.from_numpy(sample) for sample in samples])
    busy_column = haps_env.observation_names(env.config, **TASK).index("busy")
    network = GraphNetwork(samples, int(env.single_action_space.nvec[0]), busy_column)
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE, fused=True)

    policy = SharedPolicy(network, discrete=True)
    record(0, policy)
    updates = -(-steps // (COPIES * EPISODE_SLOTS))
    for update in range(updates):
        share_left = 1 - update / updates
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * share_left
        observations, actions, log_probs, rewards, values = play_episode(env, network)
        busy = observations[..., busy_column] > 0
        advantages = own_advantages(rewards, values)
        returns = advantages + values[:-1]
        advantages = shared_advantages(advantages, network.edges(observations), busy)
        columns = observations, actions, log_probs, advantages, returns, busy
        columns = [column.flatten(0, 1) for column in columns]  # a row is one slot's whole graph
        for _ in range(EPOCHS):
            for rows in torch.randperm(COPIES * EPISODE_SLOTS).chunk(MINIBATCHES):
                batch = [column[rows] for column in columns]
                optimiser.zero_grad()
                ppo_loss(network, batch, ENTROPY_WEIGHT * share_left).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
        record((update + 1) * COPIES * EPISODE_SLOTS, policy)
    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="xr-busy", help="one with traffic")
    parser.add_argument("--steps", type=int, default=STEPS, help="slots to train on")
    parser.add_argument("--episodes", type=int, default=100, help="episodes to score on")
    args = parser.parse_args()
    trained = train(args.scenario, args.steps)
    protocol = {"episodes": args.episodes, "batched": True}
    print(haps_env.benchmark.evaluate(trained, args.scenario, **protocol, **TASK))
