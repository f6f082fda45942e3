"""For `actions="power"`: an agent chooses the gate of a beam that is fixed."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from haps_env.config import Config
from haps_env.simulation.scalars import NUM_SCALARS, TRACE, scalar_names
from haps_env.support.arrays import Array, Floats, squared
from haps_env.tasks.names import observation_names

from ..settings import Training
from .base import Actor, Design, View
from .networks import mlp
from .pooled_critic import NUM_LINK_FEATURES, link_features

_WIDTH = 64


class GateActor(Actor):
    """Shared by all agents: a plain network from the observation to the gate."""

    noise_size = 1

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        names = observation_names(config, **training.task._asdict())
        self.own_size = len(scalar_names(config))
        self.body = mlp(len(names), _WIDTH, _WIDTH, 1, start_at_zero=True)

    def view(self, observations: Floats) -> View:
        visible = np.array(observations)
        visible[..., self.own_size + TRACE] *= self.settings.uncertainty
        return {"observations": visible}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(view["observations"])) + noise).clamp(-1, 1)


class PowerDesign(Design):
    """For `actions="power"` with a full buffer."""

    actor_class = GateActor

    @property
    def num_features(self) -> int:
        return NUM_LINK_FEATURES - NUM_SCALARS + self.actor.own_size

    def keep(self, env: Any, observations: Array) -> View:
        return {**self.actor.view(observations), "overlap": squared(env.gram)}

    def features(self, view: View, controls: Tensor) -> Tensor:
        gate = controls[..., 0]
        return link_features(
            self.config, self.own_scalars(view), view["overlap"], torch.ones_like(gate), gate
        )

    def own_scalars(self, view: View) -> Tensor:
        """Each user's own part of the observation: [..., K, size]."""
        return view["observations"][..., : self.actor.own_size]
