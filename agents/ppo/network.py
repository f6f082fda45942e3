"""The network that all agents share. Each user is a node, and closeness weights the edges."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from haps_env.config import Config
from haps_env.step.beams import LEVELS_DB

from ..training.wrapping import Wrapping
from .choices import Levels, Rates
from .fleet import HeardUsers
from .inputs import Columns, Queues
from .settings import PpoTraining

_LEAST_SPREAD = 0.05  # some features hardly vary


def _round(width: int, kinds: int) -> nn.Module:
    # Without the norm, a third of the units stop firing in a long run.
    return nn.Sequential(nn.Linear((1 + kinds) * width, width), nn.LayerNorm(width))


class GraphNetwork(nn.Module):
    """From observations [batch, K, ...] to outputs [batch, K, size] and values [batch, K].

    Its `choice` says what the outputs stand for. A value is that of the agent's own future rewards.
    With several platforms, messages stay within each, apart from a last round that only the values
    see.
    """

    mean: Tensor
    spread: Tensor
    choice: Levels | Rates

    def __init__(self, config: Config, training: PpoTraining, wrapping: Wrapping) -> None:
        super().__init__()
        width, has_levels = training.width, training.actions == "levels"
        if has_levels:
            self.inputs, kinds = Columns(config, training, wrapping), 2
            self.choice = Levels(wrapping.action_count or len(LEVELS_DB))
        else:
            self.inputs, kinds = Queues(config, training, wrapping), 3
            self.choice = Rates(config, training.task)
        one_user = torch.zeros(1, 1, self.inputs.num_columns + len(self.inputs.groups))
        num_features = self.inputs.features(one_user).shape[-1]
        self.register_buffer("mean", torch.zeros(num_features))
        self.register_buffer("spread", torch.ones(num_features))
        self.encoder = nn.Linear(num_features, width)
        self.rounds = nn.ModuleList(_round(width, kinds) for _ in range(training.message_rounds))
        # Without messages, a plain layer keeps the network from being shallow too.
        self.alone = None if training.message_rounds else nn.Linear(width, width)
        self.logits = nn.Linear(width, self.choice.size)
        self.value = nn.Linear(width, 1)
        nn.init.orthogonal_(self.logits.weight, 0.01)  # the first choices hardly depend on anything
        nn.init.zeros_(self.logits.bias)
        spans_fleet = config.has_fleet and training.message_rounds
        self.heard = HeardUsers(self.inputs.groups, width) if spans_fleet and has_levels else None
        self.central_round = _round(width, kinds) if spans_fleet else None

    def standardise_on(self, observations: Tensor) -> None:
        """Takes each feature's mean and spread from these."""
        features = self.inputs.features(observations).flatten(0, 1)
        self.mean.copy_(features.mean(0))
        self.spread.copy_(features.std(0, correction=0).clamp(min=_LEAST_SPREAD))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        inputs = self.inputs
        hidden = self.encoder((inputs.features(observations) - self.mean) / self.spread).relu()
        if self.alone is not None:
            hidden = for_values = hidden + self.alone(hidden).relu()
        elif self.central_round is None:
            edges = inputs.edges(observations, inputs.closeness(observations))
            hidden = for_values = _exchange(self.rounds, hidden, edges)
        else:
            graph, closeness = inputs.graph(observations), inputs.closeness(observations)
            if self.heard is not None:
                hidden = hidden + self.heard(graph).relu()
            far = closeness * graph["other_platform"]
            hidden = _exchange(self.rounds, hidden, inputs.edges(observations, closeness - far))
            for_values = _exchange([self.central_round], hidden, inputs.edges(observations, far))
        return self.logits(hidden), self.value(for_values)[..., 0]


def _exchange(rounds: Iterable[nn.Module], hidden: Tensor, edges: list[Tensor]) -> Tensor:
    for layer in rounds:
        hidden = hidden + layer(torch.cat([hidden, *(it @ hidden for it in edges)], -1)).relu()
    return hidden
