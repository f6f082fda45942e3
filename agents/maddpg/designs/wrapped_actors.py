"""Actors for a task whose spaces a user's wrappers have changed."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from haps_env.compute.arrays import Floats
from haps_env.config import Config

from ..settings import Training
from .base import Actor, View
from .networks import AgentwiseMlp, mlp

_WIDTH = 64
_MAX_DEVIATIONS = 10.0


class Standardiser(nn.Module):
    """A wrapper's observations may be in any unit. This brings each entry to a spread of one."""

    mean: Tensor
    spread: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))

    def fit(self, values: Floats) -> None:
        """From samples [..., size]."""
        rows = values.reshape(-1, self.size).astype(float)
        mean, spread = rows.mean(0), rows.std(0)
        # An entry that has not varied yet may do so later, by about its own size.
        spread = np.where(spread > 1e-4 * abs(mean), spread, np.where(mean == 0, 1, abs(mean)))
        self.mean.copy_(torch.from_numpy(mean))
        self.spread.copy_(torch.from_numpy(spread))

    def forward(self, values: Tensor) -> Tensor:
        return ((values - self.mean) / self.spread).clamp(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)


class WrappedActor(Actor):
    """Its view has `unknown` [..., K, size]: the observed entries whose meaning it is not given."""

    def __init__(self, config: Config, training: Training, unknown_size: int) -> None:
        super().__init__(config, training)
        self.standardise = Standardiser(unknown_size)


class PlainActor(WrappedActor):
    """A plain network from any observation to any action with the bounds `low` and `high`."""

    low: Tensor
    high: Tensor

    def __init__(
        self, config: Config, training: Training, shape: tuple[int, ...], low: Floats, high: Floats
    ) -> None:
        super().__init__(config, training, math.prod(shape))
        self.noise_size = low.size
        sizes = (math.prod(shape), _WIDTH, _WIDTH, low.size)
        shared = training.networks != "dense"
        self.body = (
            mlp(*sizes, start_at_zero=True) if shared else AgentwiseMlp(config.num_users, sizes)
        )
        for name, bound in (("low", low), ("high", high)):
            self.register_buffer(name, torch.tensor(bound, dtype=torch.float32), persistent=False)

    def view(self, observations: Floats) -> View:
        return {"unknown": observations.reshape(*observations.shape[:2], -1).astype(np.float32)}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(self.standardise(view["unknown"]))) + noise).clamp(-1, 1)

    def actions(self, view: View, controls: Tensor) -> Tensor:
        shares = (controls.reshape(*controls.shape[:2], *self.low.shape) + 1) / 2
        return torch.lerp(self.low, self.high, shares).clamp(self.low, self.high)


class ExtendedActor(WrappedActor):
    """The task's own actor, whose gate also follows the entries that a wrapper has appended."""

    def __init__(self, own: Actor, appended: int) -> None:
        super().__init__(own.config, own.settings, appended)
        self.own, self.noise_size, self._appended = own, own.noise_size, appended
        self.gate_change = mlp(appended + 1, _WIDTH, _WIDTH, 1, start_at_zero=True)

    def view(self, observations: Floats) -> View:
        own, unknown = np.split(observations.astype(np.float32), [-self._appended], axis=-1)
        return {**self.own.view(own), "unknown": unknown}

    def forward(self, view: View, noise: Tensor | None = None) -> Tensor:
        controls = self.own(view) if noise is None else self.own(view, noise)
        gate = controls[..., -1:]
        change = self.gate_change(torch.cat([self.standardise(view["unknown"]), gate], dim=-1))
        return torch.cat([controls[..., :-1], (gate + change.tanh()).clamp(-1, 1)], dim=-1)

    def actions(self, view: View, controls: Tensor) -> Tensor:
        return self.own.actions(view, controls)
