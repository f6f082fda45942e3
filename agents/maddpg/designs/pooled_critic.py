"""The critic of the designs with a full buffer, and the features of the link that it is shown."""

import torch
from torch import Tensor, nn

from haps_env.config import Config
from haps_env.physics import link
from haps_env.step.scalars import NUM_SCALARS, TRACE
from haps_env.tasks.observations import gain_of

from .networks import mlp

_WIDTH = 32
NUM_LINK_FEATURES = NUM_SCALARS + 5


def beam_scales(
    config: Config, gate: Tensor, size: Tensor, owns: Tensor | None
) -> tuple[Tensor, Tensor]:
    """`link.beam_scales`, within the budget of each platform that `owns` [..., P, K] some beams."""
    if owns is None:
        return link.beam_scales(config, gate, size)
    scale, power_w = link.beam_scales(config, gate[..., None, :], size[..., None, :] * owns)
    return scale.sum(-2), power_w.sum(-2)


def link_features(
    config: Config,
    scalars: Tensor,
    overlap: Tensor,
    size: Tensor,
    gate: Tensor,
    owns: Tensor | None = None,
) -> Tensor:
    """What each user would get if its observed direction were right: [..., K, features].

    They are differentiable in the action, through the power projection. The last is the power.
    """
    scale, power_w = beam_scales(config, gate, size, owns)
    cross = overlap * scale[..., None, :]
    gain = gain_of(config, scalars)
    sinr = link.estimated_sinr(config, cross, power_w, gain, scalars[..., TRACE])
    interference = link.signal_and_interference(cross)[1] * (gain / config.noise_w)
    margin = (sinr / max(config.min_sinr, 0.01) + 0.02).log()
    share = power_w / config.equal_share_w
    features = [sinr.log1p(), margin.tanh(), (3 * margin).tanh(), interference.log1p(), share]
    return torch.cat([scalars, torch.stack(features, dim=-1)], dim=-1)


class PooledCritic(nn.Module):
    """Shared, and the same in any order of users: Q = team(all users, pooled) + own(this user).

    It maps [..., K, features] to [..., K]. The last feature must not be negative.
    """

    def __init__(self, num_features: int = NUM_LINK_FEATURES) -> None:
        super().__init__()
        self.user = mlp(num_features, _WIDTH, _WIDTH, 9)
        self.team = mlp(8 + num_features + 1, 64, 64, 1)

    def forward(self, features: Tensor) -> Tensor:
        each = self.user(features)
        means = features.mean(-2)
        pooled = [each[..., 1:].mean(-2), means, (means[..., -1:] + 0.02).log()]
        return self.team(torch.cat(pooled, dim=-1)) + each[..., 0]
