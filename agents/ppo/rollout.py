"""Plays one round, and keeps what PPO learns from."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from haps_env.support.arrays import Floats
from haps_env.tasks.names import observation_names

from ..training.metrics import DivergedError, stacked, with_own_reward
from ..training.trainer import Episodes
from ..training.wrapping import observations_of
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


def _closeness(task_env: Any) -> Floats:
    reach = task_env.reach
    return np.minimum(np.maximum(reach, reach.mT), 1) if task_env.config.has_fleet else reach


@torch.no_grad()
def roll_out(
    episodes: Episodes,
    network: GraphNetwork,
    settings: PpoTraining,
    rng: np.random.Generator | None,
) -> Rollout:
    """Draws each action from the network's probabilities, or without `rng` takes the likeliest."""
    env, task_env, seed = episodes
    names = observation_names(task_env.config, **settings.task._asdict())

    def tensor(values: Any) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=network.mean.device)

    kept: dict[str, list[Tensor]] = defaultdict(list)
    observations, infos, ended = tensor(env.reset(seed=seed)[0]), [], False
    while not ended:
        logits, values = network(observations)
        if not logits.isfinite().all():
            raise DivergedError("the actor's output is not finite")
        # With Gumbel noise on the logits, the largest is a draw from their softmax.
        noise = 0 if rng is None else tensor(rng.gumbel(size=logits.shape))
        actions = (logits + noise).argmax(-1)
        busy = torch.ones_like(values)
        if "busy" in names:
            own = observations if env is task_env else tensor(observations_of(task_env))
            busy = own[..., names.index("busy")]
        slot = {
            "observations": observations,
            "actions": actions,
            "log_probabilities": logits.log_softmax(-1).gather(-1, actions[..., None])[..., 0],
            "values": values,
            "closeness": tensor(_closeness(task_env)),
            "busy": busy,
        }
        for name, value in slot.items():
            kept[name].append(value)
        following, _, _, truncations, info = env.step(actions.cpu().numpy())
        infos.append(with_own_reward(info, task_env))
        observations, ended = tensor(following), truncations.all()
    kept["values"].append(network(observations)[1])
    return Rollout(**{name: torch.stack(rows) for name, rows in kept.items()}, infos=stacked(infos))
