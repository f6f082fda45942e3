"""The layer that sums up the other platforms' users for an agent, from what the backhaul told."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

_WIDTH = 16
_SUMS = 4  # over the reach in each direction, plain and squared


class HeardUsers(nn.Module):
    """Learns to move each late status on to the present, and weights it by the two beams' reach."""

    def __init__(self, groups: list[str], width: int) -> None:
        """`groups` are the `graph_names` of the observation."""
        super().__init__()
        self._heard = [name for name in groups if name.startswith("heard_")]
        self.present = nn.Sequential(
            nn.Linear(len(self._heard), 2 * _WIDTH),
            nn.ReLU(),
            nn.Linear(2 * _WIDTH, _WIDTH),
            nn.ReLU(),
        )
        self.summary = nn.Sequential(nn.Linear((_SUMS + 1) * _WIDTH, width), nn.LayerNorm(width))

    def forward(self, graph: Mapping[str, Tensor]) -> Tensor:
        """[batch, K, width], from each agent's own row of the groups of columns [batch, K, K]."""
        users = self.present(torch.stack([graph[name] for name in self._heard], -1))
        reaches = [graph[name] * graph["other_platform"] for name in ("reach_from", "reach_to")]
        weights = torch.stack([each for reach in reaches for each in (reach, reach**2)], -2)
        # Its own user's late status tells an agent what the others believe of it.
        own = users.diagonal(dim1=1, dim2=2).mT
        return self.summary(torch.cat([own, (weights @ users).flatten(2)], -1))
