"""Plays one round, and keeps what PPO learns from."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from haps_env.compute.arrays import Floats, Rows
from haps_env.tasks.names import observation_names

from ..training.metrics import DivergedError, logged_infos, stacked
from ..training.trainer import Episodes
from .network import GraphNetwork
from .settings import PpoTraining


class Rollout(NamedTuple):
    """Each is [slot, environment, K, ...]."""

    observations: Tensor
    drawn: Tensor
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

    def on_device(values: Any) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=network.mean.device)

    # What is kept stays on the host until the end, since a GPU would wait at each copy.
    kept: dict[str, list[Rows]] = defaultdict(list)
    step, choice, infos, values = env.reset(seed), network.choice, [], []
    while not step.ended:
        outputs, value = network(on_device(step.observations))
        outputs, inside = outputs.cpu().numpy(), step.inside
        if not np.isfinite(outputs).all():
            raise DivergedError("the actor's output is not finite")
        drawn, busy = choice.draw(outputs, rng), np.ones(value.shape)
        if "busy" in names:
            busy = inside.observations[..., names.index("busy")]
        slot = {
            "observations": step.observations,
            "outputs": outputs,
            "drawn": drawn,
            "closeness": inside.closeness,
            "busy": busy,
        }
        for name, rows in slot.items():
            kept[name].append(np.array(rows, np.float32))
        step = env.step(choice.actions(step.observations, drawn))
        values.append(value)
        infos.append(logged_infos(step))
    values.append(network(on_device(step.observations))[1])
    played = {name: on_device(np.stack(rows)) for name, rows in kept.items()}
    played["log_probabilities"] = choice.judge(played.pop("outputs"), played["drawn"])[0]
    return Rollout(**played, values=torch.stack(values), infos=stacked(infos))
