"""Plays one round: an episode in each environment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from haps_env.compute.arrays import Floats

from ..training.metrics import DivergedError, Metrics, logged_infos, round_metrics, stacked
from ..training.trainer import Episodes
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
def roll_out(episodes: Episodes, design: Design, choose: Choose, device: torch.device) -> Rollout:
    """Plays the `episodes` to their end."""
    env, seed = episodes
    step = env.reset(seed)
    kept = [design.keep(step.inside, step.observations)]
    controls, features, infos = [], [], []
    while not step.ended:
        view = as_tensors(design.view(kept[-1]), device)
        chosen = choose(view, len(kept) - 1)
        if not chosen.isfinite().all():
            raise DivergedError("the actor's output is not finite")
        actions = design.actor.actions(view, chosen).cpu().numpy()
        step = env.step(env.agents.from_array(actions, env.num_envs))
        kept.append(design.keep(step.inside, step.observations))
        controls.append(chosen.cpu().numpy())
        features.append(design.features(view, chosen).cpu().numpy())
        infos.append(logged_infos(step))
    by_name = stacked(infos)
    rewards = by_name["agent_reward"].astype(np.float32)
    return Rollout(Round(stacked(kept), np.stack(controls), np.stack(features), rewards), by_name)
