"""What joins an actor to its critic: what the replay keeps, and what the critic is shown."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from haps_env import beamspace
from haps_env.arrays import Array, pack, squared
from haps_env.config import Config
from haps_env.observations import NUM_SCALARS, direction_of
from haps_env.physics import link

from .actors import Actor, DenseActor, View, WindowActor, visible_scalars
from .critics import DenseCritic, PooledCritic, link_features
from .neighbor_actor import NeighborActor
from .power import QUEUE_REWARD_SCALE, GateActor, QueueCritic, queue_features
from .settings import Training


def make_actor(config: Config, training: Training) -> Actor:
    if training.networks == "dense":
        return DenseActor(config, training)
    if training.actions == "power":
        return GateActor(config, training)
    return (WindowActor if training.neighbors is None else NeighborActor)(config, training)


class Design(ABC):
    # Learning rates fall with the updates made, not with the share of the run that is done, so
    # that a run that is extended is the same as one that was long from the start.
    half_rate_updates = 1500
    reward_scale = 1.0

    def __init__(self, config: Config, training: Training) -> None:
        self.config, self.training = config, training
        self.actor: Any = make_actor(config, training)
        self.critic = self._make_critic()

    def _make_critic(self) -> nn.Module:
        return PooledCritic()

    def keep(self, env: Any, observations: Array) -> View:
        """What the replay stores of one slot: NumPy arrays [environment, K, ...]."""
        return self.actor.view(observations)

    def view(self, kept: View) -> View:
        """The view for the actor and for `features`, from what was kept."""
        return kept

    @abstractmethod
    def features(self, view: View, controls: Tensor) -> Tensor:
        """The critic's input. It has no weights, and is differentiable in `controls`."""


class WindowDesign(Design):
    def features(self, view: View, controls: Tensor) -> Tensor:
        overlap, size = link.alignments(view["direction"], self.actor.beams(view, controls))
        return link_features(self.config, view["scalars"], overlap, size, controls[..., -1])


class NeighborDesign(Design):
    def keep(self, env: Any, observations: Array) -> View:
        count = self.actor.neighbors
        members = observations[..., count * (count + 1) :]
        own = members[..., : members.shape[-1] // (count + 1)][..., -NUM_SCALARS:]
        return {"gram": env.gram, "scalars": visible_scalars(own, self.training)}

    def view(self, kept: View) -> View:
        hoods = beamspace.neighborhoods(kept["gram"], self.actor.neighbors)
        scalars = beamspace.member_scalars(hoods, kept["scalars"])
        view = self.actor.view_of(hoods.gram, hoods.reach, scalars)
        return {**view, "gram": kept["gram"], "members": hoods.members, "turns": hoods.turns}

    def features(self, view: View, controls: Tensor) -> Tensor:
        turned = beamspace.weights(controls, view["reach"]) * view["turns"]
        mix = torch.zeros_like(view["gram"]).scatter_add(-1, view["members"], turned).mT
        products = view["gram"] @ mix  # [k, j] = gₖᴴ dⱼ
        size = (mix.conj() * products).real.sum(-2).clamp(min=1e-9)
        gate = controls[..., -1]
        return link_features(self.config, view["scalars"], squared(products), size, gate)


class PowerDesign(Design):
    def keep(self, env: Any, observations: Array) -> View:
        return {**self.actor.view(observations), "overlap": squared(env.gram)}

    def features(self, view: View, controls: Tensor) -> Tensor:
        gate = controls[..., 0]
        return link_features(
            self.config, self._own(view), view["overlap"], torch.ones_like(gate), gate
        )

    def _own(self, view: View) -> Tensor:
        return view["observations"][..., : self.actor.own_size]


class QueueDesign(PowerDesign):
    half_rate_updates = 4000
    reward_scale = QUEUE_REWARD_SCALE

    def _make_critic(self) -> nn.Module:
        return QueueCritic()

    def features(self, view: View, controls: Tensor) -> Tensor:
        own, discount = self._own(view), self.training.discount
        return queue_features(self.config, discount, own, view["overlap"], controls[..., 0])


class DenseDesign(Design):
    def _make_critic(self) -> nn.Module:
        return DenseCritic(self.config)

    def features(self, view: View, controls: Tensor) -> Tensor:
        # Each precoder is given in the frame of its own observed direction, where its gain is a
        # plain sum. From the raw entries, the critic never finds that product.
        observations = view["observations"]
        framed = link.precoders(self.config, controls) * direction_of(observations).conj()
        scale = (self.config.num_antennas / self.config.equal_share_w) ** 0.5
        return torch.cat([observations, pack(framed) * scale], dim=-1)


def make_design(config: Config, training: Training) -> Design:
    if training.networks == "dense":
        return DenseDesign(config, training)
    if training.actions == "power":
        return (QueueDesign if config.has_traffic else PowerDesign)(config, training)
    return (WindowDesign if training.neighbors is None else NeighborDesign)(config, training)
