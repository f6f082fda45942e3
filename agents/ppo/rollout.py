"""Plays one round, and keeps what PPO learns from."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from haps_env.compute.arrays import Floats
from haps_env.tasks.names import observation_names

from ..training.metrics import DivergedError, logged_infos, stacked
from ..training.trainer import Episodes
from .network import GraphNetwork
from .settings import PpoTraining


class Rollout(NamedTuple):
    """Each is [slot, environment, K, ...]."""

    observations: Tensor
    actions: Tensor
    log_probabilities: Tensor
    values: Tensor  # one slot longer: an episode ends by a time limit, so its last state counts
    # These two are the task's own, whatever a wrapper shows. Only the learning reads them.
    closeness: Tensor
    busy: Tensor
    infos: dict[str, Floats]


@torch.no_grad()
def roll_out(
    episodes: Episodes,
    network: GraphNetwork,
    settings: PpoTraining,
    rng: np.random.Generator | None,
) -> Rollout:
    """Draws each action from the network's probabilities, or without `rng` takes the likeliest."""
    env, seed = episodes
    names = observation_names(env.config, **settings.task._asdict())

    def tensor(values: Any) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=network.mean.device)

    kept: dict[str, list[Tensor]] = defaultdict(list)
    step, infos = env.reset(seed), []
    while not step.ended:
        observations, inside = tensor(step.observations), step.inside
        logits, values = network(observations)
        if not logits.isfinite().all():
            raise DivergedError("the actor's output is not finite")
        # With Gumbel noise on the logits, the largest is a draw from their softmax.
        noise = 0 if rng is None else tensor(rng.gumbel(size=logits.shape))
        actions = (logits + noise).argmax(-1)
        busy = torch.ones_like(values)
        if "busy" in names:
            busy = tensor(inside.observations[..., names.index("busy")])
        slot = {
            "observations": observations,
            "actions": actions,
            "log_probabilities": logits.log_softmax(-1).gather(-1, actions[..., None])[..., 0],
            "values": values,
            "closeness": tensor(inside.closeness),
            "busy": busy,
        }
        for name, value in slot.items():
            kept[name].append(value)
        step = env.step(actions.cpu().numpy())
        infos.append(logged_infos(step))
    kept["values"].append(network(tensor(step.observations))[1])
    return Rollout(**{name: torch.stack(rows) for name, rows in kept.items()}, infos=stacked(infos))
