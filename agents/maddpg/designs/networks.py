"""Plain building blocks for the networks."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


def mlp(*sizes: int, start_at_zero: bool = False) -> nn.Sequential:
    """Linear layers of these sizes, with SiLU between them. At zero, its first output is 0."""
    linear = [nn.Linear(*pair) for pair in pairwise(sizes)]
    if start_at_zero:
        nn.init.zeros_(linear[-1].weight)
        nn.init.zeros_(linear[-1].bias)
    return nn.Sequential(*[part for layer in linear for part in (layer, nn.SiLU())][:-1])


class AgentwiseMlp(nn.Module):
    """A separate network for each agent, run as one batched product.

    It maps [batch, agent, in] to [batch, agent, out]. With one agent in the input, all share it.
    """

    def __init__(self, agents: int, sizes: Sequence[int]) -> None:
        super().__init__()
        pairs = list(pairwise(sizes))
        self.weights = nn.ParameterList(torch.randn(agents, n, m) * n**-0.5 for n, m in pairs)
        self.biases = nn.ParameterList(torch.zeros(agents, 1, m) for _, m in pairs)
        with torch.no_grad():
            self.weights[-1] *= 0.1

    def forward(self, values: Tensor) -> Tensor:
        values = values.transpose(0, 1)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = (nn.functional.silu(values) if depth else values) @ weight + bias
        return values.transpose(0, 1)
