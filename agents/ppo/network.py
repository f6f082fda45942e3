"""The network that all agents share. Each user is a node, and closeness weights the edges."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from haps_env.config import Config
from haps_env.step.beams import LEVELS_DB
from haps_env.tasks.names import observation_names
from haps_env.tasks.scheduling import graph_names

from ..training.wrapping import Wrapping
from .fleet import HeardUsers
from .settings import PpoTraining

_LEAST_SPREAD = 0.05  # some features hardly vary


class Columns(NamedTuple):
    """Where an agent's observation holds what, for any number of users.

    Its features are all columns but those of the graph, so their number is fixed.
    """

    num_features: int
    first_closeness: int | None = None  # None without messages
    busy: int | None = None  # None with a full buffer
    hidden: int | None = None  # tr C, if the network may not see it
    groups: tuple[str, ...] = ("closeness",)  # of the graph, each with a column for every user

    @classmethod
    def of(cls, config: Config, training: PpoTraining, wrapping: Wrapping) -> "Columns":
        """For the task of `training`, as its wrappers leave it."""
        if not wrapping.keeps_columns:
            return cls(math.prod(wrapping.observation_shape or ()))
        names = observation_names(config, **training.task._replace(graph=False)._asdict())
        return cls(
            num_features=len(names) + wrapping.appended,
            first_closeness=len(names) if training.message_rounds else None,
            busy=names.index("busy") if "busy" in names else None,
            hidden=None if training.uncertainty else names.index("uncertainty"),
            groups=tuple(graph_names(config)),
        )

    def features(self, observations: Tensor) -> Tensor:
        """[batch, K, features], from observations [batch, K, ...]."""
        features, first = observations.flatten(2), self.first_closeness
        if first is not None:
            after = first + len(self.groups) * observations.shape[1]
            features = torch.cat([features[..., :first], features[..., after:]], -1)
        if self.hidden is not None:
            features = features.index_fill(-1, features.new_tensor([self.hidden]).long(), 0)
        return features

    def graph(self, observations: Tensor) -> dict[str, Tensor]:
        """Each group of the graph's columns: [batch, i, j]."""
        assert self.first_closeness is not None
        users = observations.shape[1]
        columns = observations.narrow(-1, self.first_closeness, len(self.groups) * users)
        return dict(zip(self.groups, columns.split(users, -1), strict=True))

    def edges(self, observations: Tensor) -> Tensor:
        """[batch, i, j]: the closeness of i to another user j that has data to receive, or 0."""
        users, closeness = observations.shape[1], self.graph(observations)["closeness"]
        edges = closeness * (1 - torch.eye(users, device=closeness.device))
        return edges if self.busy is None else edges * observations[:, None, :, self.busy]


def _round(width: int) -> nn.Module:
    # Without the norm, a third of the units stop firing in a long run.
    return nn.Sequential(nn.Linear(3 * width, width), nn.LayerNorm(width))


class GraphNetwork(nn.Module):
    """From observations [batch, K, ...] to logits [batch, K, level] and values [batch, K].

    A value is that of the agent's own future rewards. With several platforms, messages stay within
    each, apart from a last round that only the values see.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, config: Config, training: PpoTraining, wrapping: Wrapping) -> None:
        super().__init__()
        self.columns, width = Columns.of(config, training, wrapping), training.width
        self.has_nulling = config.has_nulling
        self.register_buffer("mean", torch.zeros(self.columns.num_features))
        self.register_buffer("spread", torch.ones(self.columns.num_features))
        self.encoder = nn.Linear(self.columns.num_features, width)
        self.rounds = nn.ModuleList(_round(width) for _ in range(training.message_rounds))
        # Without messages, a plain layer keeps the network from being shallow too.
        self.alone = None if training.message_rounds else nn.Linear(width, width)
        self.logits = nn.Linear(width, wrapping.action_count or len(LEVELS_DB))
        self.value = nn.Linear(width, 1)
        nn.init.orthogonal_(self.logits.weight, 0.01)  # all levels start equally likely
        nn.init.zeros_(self.logits.bias)
        spans_fleet = config.has_fleet and training.message_rounds
        self.heard = HeardUsers(self.columns.groups, width) if spans_fleet else None
        self.central_round = _round(width) if spans_fleet else None

    def standardise_on(self, observations: Tensor) -> None:
        """Takes each feature's mean and spread from these."""
        features = self.columns.features(observations).flatten(0, 1)
        self.mean.copy_(features.mean(0))
        self.spread.copy_(features.std(0, correction=0).clamp(min=_LEAST_SPREAD))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        features = (self.columns.features(observations) - self.mean) / self.spread
        hidden = self.encoder(features).relu()
        if self.alone is not None:
            hidden = for_values = hidden + self.alone(hidden).relu()
        elif self.heard is None or self.central_round is None:
            hidden = for_values = self._exchange(
                self.rounds, hidden, self.columns.edges(observations)
            )
        else:
            graph, edges = self.columns.graph(observations), self.columns.edges(observations)
            hidden = hidden + self.heard(graph).relu()
            hidden = self._exchange(self.rounds, hidden, edges * (1 - graph["other_platform"]))
            for_values = self._exchange(
                [self.central_round], hidden, edges * graph["other_platform"]
            )
        return self.logits(hidden), self.value(for_values)[..., 0]

    def _exchange(self, rounds: Iterable[nn.Module], hidden: Tensor, edges: Tensor) -> Tensor:
        # Interference goes with the square of the closeness. The plain one reaches further.
        wide, narrow = edges / 3, edges**2
        if self.has_nulling:  # only very close users still conflict
            wide, narrow = narrow, edges**12
        for layer in rounds:
            messages = torch.cat([hidden, wide @ hidden, narrow @ hidden], -1)
            hidden = hidden + layer(messages).relu()
        return hidden
