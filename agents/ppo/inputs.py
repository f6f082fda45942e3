"""What the network is told of each user, and of each pair: its features, and the edges."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from haps_env.config import Config
from haps_env.tasks.names import observation_names
from haps_env.tasks.reading import Reader, rank_of
from haps_env.tasks.scheduling import graph_names

from ..training.wrapping import Wrapping
from .settings import PpoTraining

_rank: Any = partial(rank_of, slots_per_backlog=0.1)
_DRAIN = 4.0  # what a far backlog is taken to lose in each slot on the backhaul
_FAINT = 1e-3  # sums of squared closeness below this hardly differ


class Columns:
    """The observation's columns as they are, for any number of users.

    The features are all columns but those of the graph, so their number is fixed.
    """

    def __init__(self, config: Config, training: PpoTraining, wrapping: Wrapping) -> None:
        self.config, self.groups = config, graph_names(config) if training.message_rounds else []
        self.names = observation_names(config, **training.task._replace(graph=False)._asdict())
        self.num_columns = len(self.names) + wrapping.appended
        if not wrapping.keeps_columns:
            self.num_columns = math.prod(wrapping.observation_shape or ())
        self._hidden = [] if training.uncertainty else [self.names.index("uncertainty")]
        self._read: Any = Reader(config, training.task)  # it takes tensors too

    def features(self, observations: Tensor) -> Tensor:
        """[batch, K, features], from observations [batch, K, ...]."""
        columns, first = observations.flatten(2), len(self.names)
        after = first + len(self.groups) * observations.shape[1]
        features = torch.cat([columns[..., :first], columns[..., after:]], -1)
        for place in self._hidden:
            features[..., place] = 0
        return features

    def graph(self, observations: Tensor) -> dict[str, Tensor]:
        """Each group of the graph's columns: [batch, i, j]."""
        return {name: self._read.of_graph(observations, name) for name in self.groups}

    def closeness(self, observations: Tensor) -> Tensor:
        """[batch, i, j]: that of i to another user j that has data to receive, or 0."""
        users, closeness = observations.shape[1], self.graph(observations)["closeness"]
        closeness = closeness * (1 - torch.eye(users, device=closeness.device))
        if "busy" not in self.names:
            return closeness
        return closeness * observations[:, None, :, self.names.index("busy")]

    def edges(self, observations: Tensor, closeness: Tensor) -> list[Tensor]:
        """The weights [batch, i, j] of each kind of message."""
        # Interference goes with the square of the closeness. The plain one reaches further.
        if self.config.has_nulling:  # only very close users still conflict
            return [closeness**2, closeness**12]
        return [closeness / 3, closeness**2]


class Queues(Columns):
    """For a choice of rates: the queues on a logarithmic scale too, and who is ahead of whom."""

    def __init__(self, config: Config, training: PpoTraining, wrapping: Wrapping) -> None:
        super().__init__(config, training, wrapping)
        # Messages say more than the neighbors' columns, which are only more to overfit.
        self._own = sum(not (self.groups and "neighbor" in name) for name in self.names)

    def features(self, observations: Tensor) -> Tensor:
        """As `Columns.features`."""
        columns, (backlog, slots) = super().features(observations), self._queue(observations)
        parts = [columns[..., : self._own], columns[..., len(self.names) :]]
        parts += [backlog.log1p(), slots.log(), (backlog / slots).log1p(), 1 / slots]
        if self.groups:
            closeness = self.closeness(observations)
            if self.config.has_fleet:
                closeness = closeness * (1 - self.graph(observations)["other_platform"])
                parts += self._of_far_users(observations)
            parts += map(_log_sum, self.edges(observations, closeness)[1:])
        return torch.cat(parts, -1)

    def edges(self, observations: Tensor, closeness: Tensor) -> list[Tensor]:
        """The narrow kind is split, into users that are ahead and users that are behind."""
        wide, narrow = super().edges(observations, closeness)
        rank = _rank(*self._queue(observations))
        ahead = narrow * (rank.mT < rank)
        return [wide, ahead, narrow - ahead]

    def _queue(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        read = self._read
        slots = read.slots_left(read.own(observations, "slots_left"))
        return read.backlog(read.own(observations, "backlog")), slots.clamp(min=1)

    def _of_far_users(self, observations: Tensor) -> list[Tensor]:
        """Sums over the other platforms' users, whose late queues are moved on to the present."""
        read, graph, delay = self._read, self.graph(observations), self.config.backhaul_slots
        backlog = (read.backlog(graph["heard_backlog"]) - _DRAIN * delay).relu()
        slots = read.slots_left(graph["heard_slots_left"]) - delay
        active, slots = (backlog > 0) * (slots > 0), slots.clamp(min=1)
        ahead = active * (_rank(backlog, slots) < _rank(*self._queue(observations)))
        told = [1, active, ahead, active * backlog / slots, graph["heard_last_power"]]
        harm, harmed = (
            graph[it] ** 2 * graph["other_platform"] for it in ("reach_from", "reach_to")
        )
        sums = [_log_sum(weight * each) for weight in (harm, harmed) for each in told]
        return [*sums, read.surprise(observations, read.noise(observations)).log()]


def _log_sum(by_other: Tensor) -> Tensor:
    return (by_other.sum(-1, keepdim=True) + _FAINT).log()
