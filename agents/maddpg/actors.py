"""Deterministic actors. Each agent's output depends on its own observation alone.

An actor turns a `view` of observations into controls, and controls into the environment's
action. Exploration noise, standard normal with `noise_size` entries, is added on the way.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from haps_env.config import Config
from haps_env.physics.geometry import centred_indices, mean_tilt
from haps_env.simulation.scalars import NUM_SCALARS, PREVIOUS_SINR, TRACE
from haps_env.support.arrays import Array, pack
from haps_env.tasks.observations import direction_of

from .networks import AgentwiseMlp, mlp
from .settings import Training
from .sizing import DENSE_WIDTH

View = dict[str, Any]

_WINDOW_DEPTH = 0.3
_WINDOW_TERMS = 8


def visible_scalars(scalars: Array, training: Training) -> Array:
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

    def view(self, observations: Array) -> View:
        """NumPy arrays [..., K, ...] for `forward` and `actions`."""
        raise NotImplementedError

    def link_scalars(self, observations: Array) -> Array:
        """The agent's own four scalars of the link, [..., K, 4], from the task's observations."""
        return observations[..., -NUM_SCALARS:]

    def actions(self, view: View, controls: Tensor) -> Tensor:
        """Has no weights, so stored controls always give back the action that was executed."""
        return controls


def window_basis(shape: tuple[int, int]) -> Array:
    """The eight non-constant products of polynomials up to degree 2 along the axes: [8, M]."""

    def polynomials(count: int) -> Array:
        line = centred_indices(count)
        terms = np.stack([line**0, line, line**2 - np.mean(line**2)])
        return terms / np.maximum(np.sqrt(np.mean(terms**2, axis=1, keepdims=True)), 1e-6)

    return np.kron(*map(polynomials, shape))[1:]


class WindowActor(Actor):
    """Shared by all agents: a gate, and a smooth window that tilts and tapers the observed beam."""

    noise_size = 2 * _WINDOW_TERMS + 1
    basis: Tensor

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        self.body = mlp(NUM_SCALARS + 3, 64, 64, self.noise_size, start_at_zero=True)
        basis = torch.from_numpy(_WINDOW_DEPTH * window_basis(config.array_shape))
        self.register_buffer("basis", basis, persistent=False)

    def view(self, observations: Array) -> View:
        direction = direction_of(observations, self.config)
        scalars = visible_scalars(observations, self.settings)
        # The reward's penalty has no slope at the floor. An agent that steers by its last SINR
        # learns to sit just under it: a little more reward, and outage over the target.
        scalars[..., PREVIOUS_SINR] = 0
        return {
            "direction": direction,
            "scalars": scalars,
            "tilt": mean_tilt(direction, self.config.array_shape),
        }

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        tilt = view["tilt"]
        features = torch.cat([view["scalars"], tilt, tilt.square().sum(-1, keepdim=True)], dim=-1)
        return (torch.tanh(self.body(features)) + noise).clamp(-1, 1)

    def beams(self, view: View, controls: Tensor) -> Tensor:
        real, imag = controls[..., :_WINDOW_TERMS], controls[..., _WINDOW_TERMS:-1]
        return view["direction"] * torch.complex(1 + real @ self.basis, imag @ self.basis)

    def actions(self, view: View, controls: Tensor) -> Tensor:
        packed = pack(self.beams(view, controls))
        # The scale is free, so this only keeps the action inside its space.
        packed = packed / packed.abs().amax(-1, keepdim=True).clamp(min=1)
        return torch.cat([packed, controls[..., -1:]], dim=-1)


class DenseActor(Actor):
    """The paper's form: each agent has its own network, from its observation to its action."""

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        self.noise_size = 2 * config.num_antennas + 1
        sizes = (2 * config.num_antennas + NUM_SCALARS, DENSE_WIDTH, DENSE_WIDTH, self.noise_size)
        self.body = AgentwiseMlp(config.num_users, sizes)

    def view(self, observations: Array) -> View:
        scalars = visible_scalars(observations, self.settings)
        antennas = self.config.num_antennas
        scaled = observations[..., : 2 * antennas] * antennas**0.5
        return {"observations": np.concatenate([scaled, scalars], axis=-1)}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(view["observations"])) + noise).clamp(-1, 1)


def as_tensors(view: View, device: torch.device | str = "cpu") -> View:
    """The same view, with tensors on `device` in place of NumPy arrays."""
    return {name: torch.from_numpy(array).to(device) for name, array in view.items()}
