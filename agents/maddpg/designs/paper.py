"""The paper's networks: each agent has a plain actor and a plain critic of its own.

`networks="dense"` chooses them, and so does `preset="paper"`.
"""

import numpy as np
import torch
from torch import Tensor, nn

from haps_env.compute.arrays import Floats, pack
from haps_env.config import Config
from haps_env.physics import link
from haps_env.step.scalars import NUM_SCALARS
from haps_env.tasks.observations import direction_of

from ..settings import Training
from ..sizing import DENSE_WIDTH
from .base import Actor, Design, View, visible_scalars
from .networks import AgentwiseMlp


class DenseActor(Actor):
    """The paper's form: each agent has its own network, from its observation to its action."""

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        self.noise_size = 2 * config.num_antennas + 1
        sizes = (2 * config.num_antennas + NUM_SCALARS, DENSE_WIDTH, DENSE_WIDTH, self.noise_size)
        self.body = AgentwiseMlp(config.num_users, sizes)

    def view(self, observations: Floats) -> View:
        scalars = visible_scalars(observations, self.settings)
        antennas = self.config.num_antennas
        scaled = observations[..., : 2 * antennas] * antennas**0.5
        return {"observations": np.concatenate([scaled, scalars], axis=-1)}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(view["observations"])) + noise).clamp(-1, 1)


def num_dense_features(config: Config) -> int:
    """One user's observation and precoder, as real numbers."""
    return 4 * config.num_antennas + NUM_SCALARS


class DenseCritic(nn.Module):
    """The paper's form: each agent has its own network of the state and all precoders."""

    def __init__(self, config: Config, num_features: int | None = None) -> None:
        super().__init__()
        inputs = config.num_users * (num_features or num_dense_features(config))
        self.body = AgentwiseMlp(config.num_users, (inputs, DENSE_WIDTH, DENSE_WIDTH, 1))

    def forward(self, features: Tensor) -> Tensor:
        return self.body(features.flatten(1)[:, None])[..., 0]


class DenseDesign(Design):
    """The paper's own networks, for the full task."""

    actor_class = DenseActor

    @property
    def num_features(self) -> int:
        return num_dense_features(self.config)

    def _make_critic(self) -> nn.Module:
        return DenseCritic(self.config)

    def features(self, view: View, controls: Tensor) -> Tensor:
        # Each precoder is given in the frame of its own observed direction, where its gain is a
        # plain sum. From the raw entries, the critic never finds that product.
        observations = view["observations"]
        framed = link.precoders(self.config, controls) * direction_of(observations).conj()
        scale = (self.config.num_antennas / self.config.equal_share_w) ** 0.5
        return torch.cat([observations, pack(framed) * scale], dim=-1)
