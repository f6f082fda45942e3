"""Plays one round: an episode in each environment, through the public vector form."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor

from haps_env.support.arrays import Floats

from ..training.metrics import DivergedError, Metrics, round_metrics, stacked, with_own_reward
from .designs.base import Design, View, as_tensors
from .replay import Round

Choose = Callable[[View, int], Tensor]  # the controls, from the view of a slot and its number


class Rollout(NamedTuple):
    """A round, and its infos. Their `own_reward` is the environment's, whatever wraps it."""

    round: Round
    infos: dict[str, Floats]  # [slot, environment, K]

    def metrics(self, label: str, wrapped: bool = False) -> Metrics:
        """The round's means, by names that start with `label`."""
        return round_metrics(self.infos, label, wrapped)


@torch.no_grad()
def roll_out(
    env: VectorEnv,
    design: Design,
    choose: Choose,
    seed: int,
    device: torch.device,
    task_env: Any = None,
) -> Rollout:
    """Plays the episodes of `seed`. If `env` has a user's wrappers, `task_env` lies inside them."""
    task_env = env if task_env is None else task_env
    kept = [design.keep(task_env, env.reset(seed=seed)[0])]
    controls, features, infos = [], [], []
    ended = False
    while not ended:
        view = as_tensors(design.view(kept[-1]), device)
        chosen = choose(view, len(kept) - 1)
        if not chosen.isfinite().all():
            raise DivergedError("the actor's output is not finite")
        actions = design.actor.actions(view, chosen).cpu().numpy()
        observations, _, _, truncations, info = env.step(actions)
        kept.append(design.keep(task_env, observations))
        controls.append(chosen.cpu().numpy())
        features.append(design.features(view, chosen).cpu().numpy())
        infos.append(with_own_reward(info, task_env))
        ended = truncations.all()
    by_name = stacked(infos)
    rewards = by_name["agent_reward"].astype(np.float32)
    return Rollout(Round(stacked(kept), np.stack(controls), np.stack(features), rewards), by_name)
