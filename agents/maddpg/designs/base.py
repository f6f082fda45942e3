"""What all designs share. A design is an actor, its critic, and what the replay keeps for them.

An actor is deterministic, and each agent's output depends on its own observation alone. It turns
a `view` of observations into controls, and controls into the environment's action. Exploration
noise, standard normal with `noise_size` entries, is added on the way. A critic is central, and
gives one Q for each agent.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.envs.results import Inside
from haps_env.step.scalars import NUM_SCALARS, TRACE

from ..settings import Training
from .pooled_critic import NUM_LINK_FEATURES, PooledCritic

View = dict[str, Any]


def visible_scalars(scalars: Floats, training: Training) -> Floats:
    """The link's scalars, as the networks that shape beams take them. They see no queue."""
    visible = np.array(scalars[..., -NUM_SCALARS:])
    visible[..., TRACE] *= training.uncertainty
    return visible


class Actor(nn.Module):
    """Calling it on a view, and on any noise, gives the controls [..., K, size]."""

    noise_size: int

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__()
        self.config, self.settings = config, training

    def view(self, observations: Floats) -> View:
        """NumPy arrays [..., K, ...] for `forward` and `actions`."""
        raise NotImplementedError

    def actions(self, view: View, controls: Tensor) -> Tensor:
        """Has no weights, so stored controls always give back the action that was executed."""
        return controls


def as_tensors(view: View, device: torch.device | str = "cpu") -> View:
    """The same view, with tensors on `device` in place of NumPy arrays."""
    return {name: torch.from_numpy(array).to(device) for name, array in view.items()}


class Design(ABC):
    """An actor and its critic, for one kind of task."""

    actor_class: type[Actor]
    # Learning rates fall with the updates made, not with the share of the run that is done, so
    # that a run that is extended is the same as one that was long from the start.
    half_rate_updates = 1500
    reward_scale = 1.0

    def __init__(self, config: Config, training: Training) -> None:
        self.config, self.training = config, training
        self.actor: Any = self.actor_class(config, training)
        self.critic = self._make_critic()

    @property
    def num_features(self) -> int:
        """The size of the last axis of `features`."""
        return NUM_LINK_FEATURES

    def _make_critic(self) -> nn.Module:
        return PooledCritic(self.num_features)

    def keep(self, inside: Inside, observations: Floats) -> View:
        """What the replay stores of one slot: NumPy arrays [environment, K, ...]."""
        return self.actor.view(observations)

    def view(self, kept: View) -> View:
        """The view for the actor and for `features`, from what was kept."""
        return kept

    @abstractmethod
    def features(self, view: View, controls: Tensor) -> Tensor:
        """The critic's input. It has no weights, and is differentiable in `controls`."""

    def action_features(self, view: View, actions: Tensor) -> Tensor:
        """`features`, from the task's own actions [..., K, size] and not from the controls."""
        return self.features(view, actions)
