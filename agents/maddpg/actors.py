"""Deterministic actors. Each agent's output depends on its own observation alone.

An actor turns a `view` of observations into controls, and controls into the environment's
action. Exploration noise, standard normal with `noise_size` entries, is added on the way.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from haps_env import beamspace
from haps_env.arrays import Array, pack, squared
from haps_env.config import Config
from haps_env.observations import GAIN, NUM_SCALARS, TRACE, direction_of
from haps_env.physics.geometry import centred_indices, mean_tilt

from .layers import AgentwiseMlp, mlp
from .settings import Training
from .sizing import DENSE_WIDTH

View = dict[str, Any]

_WINDOW_DEPTH = 0.3
_WINDOW_TERMS = 8
_EDGE_WIDTH = 32
# A regulariser acts through its logarithm, which needs wider noise than a gate.
_REGULARISER_NOISE = 6.0
_MIN_REGULARISER = 1e-4


def visible_scalars(scalars: Array, training: Training) -> Array:
    """The scalars as the networks take them."""
    visible = np.array(scalars)
    visible[..., TRACE] *= training.uncertainty
    return visible


class Actor(nn.Module):
    noise_size: int

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__()
        self.config, self.settings = config, training

    def view(self, observations: Array) -> View:
        """NumPy arrays [..., K, ...] for `forward` and `actions`."""
        raise NotImplementedError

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
        direction = direction_of(observations)
        return {
            "direction": direction,
            "scalars": visible_scalars(observations[..., -NUM_SCALARS:], self.settings),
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


class NeighborActor(Actor):
    """Shared by all agents: a regulariser for each neighbor, and a gate.

    The beam is (I + Σⱼ gⱼgⱼᴴ / rⱼ)⁻¹ g, the form that optimal beams are known to have.
    Untrained, rⱼ is the inverse of neighbor j's SNR: a local regularised zero-forcer.
    """

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        self.neighbors = training.neighbors or 0
        self.noise_size = self.neighbors + 1
        self.edge = mlp(2 * NUM_SCALARS + 4, _EDGE_WIDTH, _EDGE_WIDTH)
        self.context = nn.Linear(_EDGE_WIDTH, _EDGE_WIDTH)
        self.regulariser = mlp(_EDGE_WIDTH, 1, start_at_zero=True)
        self.gate = mlp(NUM_SCALARS + _EDGE_WIDTH + 3, 64, 64, 1, start_at_zero=True)

    def view(self, observations: Array) -> View:
        gram, scalars = beamspace.unpack(observations, self.neighbors)
        return self.view_of(gram, visible_scalars(scalars, self.settings))

    def view_of(self, gram: Array, scalars: Array) -> View:
        """From a neighborhood's inner products and its members' scalars."""
        others = np.abs(gram[..., 1:, :])
        own, index = others[..., 0].copy(), np.arange(self.neighbors)
        others[..., index, index + 1] = 0
        crowding = np.vecdot(others, others)
        links = np.stack([own, np.log(own + 0.02) / 2, crowding, np.log(crowding + 0.01) / 3], -1)
        mine = np.broadcast_to(scalars[..., :1, :], scalars[..., 1:, :].shape)
        return {
            "local_gram": gram,
            "edges": np.concatenate([links, mine, scalars[..., 1:, :]], axis=-1),
            "scalars": scalars[..., 0, :],
            "reach": beamspace.reach(gram),
        }

    def forward(self, view: View, noise: Tensor | None = None) -> Tensor:
        gram, edges = view["local_gram"], view["edges"]
        hidden = self.edge(edges)
        context = (edges[..., None, :, 0] @ hidden)[..., 0, :]
        mixed = nn.functional.silu(hidden + self.context(context)[..., None, :])
        log_snr = math.log(10) * edges[..., GAIN]
        exponent = 3 * self.regulariser(mixed)[..., 0] - log_snr
        if noise is not None:
            exponent = exponent + _REGULARISER_NOISE * noise[..., :-1]
        regulariser = exponent.clamp(max=15).exp() + _MIN_REGULARISER

        towards = gram[..., 1:, 0]
        system = gram[..., 1:, 1:] + torch.diag_embed(regulariser)
        weights = -torch.linalg.solve_ex(system, towards)[0]

        # The gate is told what the nulls have cost this beam, and what it still leaks.
        with torch.no_grad():
            signal = 1 + (towards.conj() * weights).real.sum(-1)
            size = (signal - (regulariser * squared(weights)).sum(-1)).clamp(min=1e-6)
            leaks = squared(regulariser * weights) / size[..., None]
            kept = signal.square() / size
            summary = [kept, (kept + 1e-3).log(), (leaks * log_snr.exp()).sum(-1).log1p()]
        gate = self.gate(torch.cat([view["scalars"], context, torch.stack(summary, -1)], dim=-1))
        gate = torch.tanh(gate) + (0.0 if noise is None else noise[..., -1:])
        return pack(weights / (beamspace.WEIGHT_RANGE * view["reach"] + 1e-12), gate).clamp(-1, 1)


class DenseActor(Actor):
    """The paper's form: each agent has its own network, from its observation to its action."""

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        self.noise_size = 2 * config.num_antennas + 1
        sizes = (2 * config.num_antennas + NUM_SCALARS, DENSE_WIDTH, DENSE_WIDTH, self.noise_size)
        self.body = AgentwiseMlp(config.num_users, sizes)

    def view(self, observations: Array) -> View:
        scalars = visible_scalars(observations[..., -NUM_SCALARS:], self.settings)
        scaled = observations[..., :-NUM_SCALARS] * self.config.num_antennas**0.5
        return {"observations": np.concatenate([scaled, scalars], axis=-1)}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(view["observations"])) + noise).clamp(-1, 1)


def make_actor(config: Config, training: Training) -> Actor:
    if training.networks == "dense":
        return DenseActor(config, training)
    return (WindowActor if training.neighbors is None else NeighborActor)(config, training)


def as_tensors(view: View, device: torch.device | str = "cpu") -> View:
    return {name: torch.from_numpy(array).to(device) for name, array in view.items()}
