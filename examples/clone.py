"""Behaviour cloning: a graph network learns to choose the levels that a data set holds.

    haps-evaluate --scenario suite-busy --dataset data --methods planner --graph --episodes 1000
    python examples/clone.py data/planner-v0

It trains several seeds on the same data, and ranks them. Copy graph_ppo.py and recipe.py with it.
"""

import argparse
from pathlib import Path

import minari
import numpy as np
import torch
from graph_ppo import TASK, GraphNetwork

import haps_agents

EPOCHS, BATCH_SLOTS, LEARNING_RATE = 20, 128, 3e-3


def train(data, seed=0):
    """Returns a batched policy for `haps_env.benchmark.evaluate`, from a `minari.MinariDataset`."""
    if any(data.env_spec.kwargs[name] != value for name, value in TASK.items()):
        raise SystemExit(f"this recipe needs a data set with {TASK}: record it with --graph")
    torch.manual_seed(seed)
    episodes = [(episode.observations[:-1], episode.actions) for episode in data]
    observations, levels = (
        torch.from_numpy(np.concatenate(it)) for it in zip(*episodes, strict=True)
    )
    busy_column = data.storage.metadata["observation_names"].index("busy")
    network = GraphNetwork(observations[:10_000], int(data.action_space.nvec[0]), busy_column)
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE, fused=True)
    for epoch in range(EPOCHS):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - epoch / EPOCHS)
        for rows in torch.randperm(len(levels)).split(BATCH_SLOTS):
            busy = observations[rows, :, busy_column] > 0  # an idle agent has no choice to copy
            logits = network(observations[rows])
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(logits[busy], levels[rows][busy]).backward()
            optimiser.step()

    @torch.no_grad()
    def median_level(observations):
        """On the planner's data, this scores far more than the likeliest level."""
        chances = network(torch.as_tensor(observations)).softmax(-1)
        return (chances.cumsum(-1) < 0.5).sum(-1).numpy()

    return median_level


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("dataset", type=Path, help="a folder that haps-evaluate --dataset wrote")
    parser.add_argument("--seeds", type=int, default=3, help="networks to train")
    parser.add_argument("--episodes", type=int, default=500, help="episodes to rank on")
    args = parser.parse_args()
    data = minari.MinariDataset(args.dataset / "data")
    clones = {"my clone": [train(data, seed) for seed in range(args.seeds)]}
    protocol = {"steps": data.total_steps, "episodes": args.episodes, "batched": True}
    for row in haps_agents.rank(clones, data.env_spec.kwargs["scenario"], **protocol, **TASK):
        print(row["rank"], row["method"], round(row["reward"], 3))
