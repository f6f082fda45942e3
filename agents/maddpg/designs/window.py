"""The default for the full task: the observed beam under a smooth window, and its gate."""

import numpy as np
import torch
from torch import Tensor

from haps_env.compute.arrays import Floats, pack, to_complex
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.geometry import centred_indices, mean_tilt
from haps_env.step.scalars import NUM_SCALARS, PREVIOUS_SINR
from haps_env.tasks.observations import direction_of

from ..settings import Training
from .base import Actor, Design, View, visible_scalars
from .networks import mlp
from .pooled_critic import link_features

_WINDOW_DEPTH = 0.3
_WINDOW_TERMS = 8


def window_basis(shape: tuple[int, int]) -> Floats:
    """The eight non-constant products of polynomials up to degree 2 along the axes: [8, M]."""

    def polynomials(count: int) -> Floats:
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

    def view(self, observations: Floats) -> View:
        direction = direction_of(observations, self.config)
        scalars = visible_scalars(observations, self.settings)
        # The reward's penalty has no slope at the floor. An agent that steers by its last SINR
        # learns to sit just under it: on `terminal`, 3% more efficiency, but an outage of 5.3%.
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


class WindowDesign(Design):
    """For the full task."""

    actor_class = WindowActor

    def features(self, view: View, controls: Tensor) -> Tensor:
        return self._of_beams(view, self.actor.beams(view, controls), controls[..., -1])

    def action_features(self, view: View, actions: Tensor) -> Tensor:
        return self._of_beams(view, to_complex(actions[..., :-1]), actions[..., -1])

    def _of_beams(self, view: View, beams: Tensor, gate: Tensor) -> Tensor:
        overlap, size = link.alignments(view["direction"], beams)
        return link_features(self.config, view["scalars"], overlap, size, gate)
