"""What joins an actor to its critic: what the replay keeps, and what the critic is shown."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from haps_env.config import Config
from haps_env.physics import link
from haps_env.simulation.scalars import NUM_SCALARS
from haps_env.support.arrays import Array, pack, squared, to_complex
from haps_env.tasks import beamspace
from haps_env.tasks.observations import direction_of

from .actors import Actor, DenseActor, View, WindowActor, visible_scalars
from .critics import NUM_LINK_FEATURES, DenseCritic, PooledCritic, link_features, num_dense_features
from .neighbor_actor import NeighborActor
from .power import QUEUE_REWARD_SCALE, GateActor, QueueCritic, num_queue_features, queue_features
from .settings import Training


def make_actor(config: Config, training: Training) -> Actor:
    """An untrained actor for the task of `training`."""
    if training.networks == "dense":
        return DenseActor(config, training)
    if training.actions == "power":
        return GateActor(config, training)
    return (WindowActor if training.neighbors is None else NeighborActor)(config, training)


class Design(ABC):
    """An actor and its critic, for one kind of task."""

    # Learning rates fall with the updates made, not with the share of the run that is done, so
    # that a run that is extended is the same as one that was long from the start.
    half_rate_updates = 1500
    reward_scale = 1.0

    def __init__(self, config: Config, training: Training) -> None:
        self.config, self.training = config, training
        self.actor: Any = make_actor(config, training)
        self.critic = self._make_critic()

    @property
    def num_features(self) -> int:
        """The size of the last axis of `features`."""
        return NUM_LINK_FEATURES

    def _make_critic(self) -> nn.Module:
        return PooledCritic(self.num_features)

    def keep(self, env: Any, observations: Array) -> View:
        """What the replay stores of one slot: NumPy arrays [environment, K, ...]."""
        return self.actor.view(observations)

    def view(self, kept: View) -> View:
        """The view for the actor and for `features`, from what was kept."""
        return kept

    @abstractmethod
    def features(self, view: View, controls: Tensor) -> Tensor:
        """The critic's input. It has no weights, and is differentiable in `controls`."""

    def action_features(self, view: View, actions: Tensor) -> Tensor:
        """`features`, from the task's own actions [..., K, size] and not from the controls."""
        return self.features(view, actions)


class WindowDesign(Design):
    """For the full task."""

    def features(self, view: View, controls: Tensor) -> Tensor:
        return self._of_beams(view, self.actor.beams(view, controls), controls[..., -1])

    def action_features(self, view: View, actions: Tensor) -> Tensor:
        return self._of_beams(view, to_complex(actions[..., :-1]), actions[..., -1])

    def _of_beams(self, view: View, beams: Tensor, gate: Tensor) -> Tensor:
        overlap, size = link.alignments(view["direction"], beams)
        return link_features(self.config, view["scalars"], overlap, size, gate)


class NeighborDesign(Design):
    """For the compact task with beams. The replay keeps all users' inner products once."""

    def keep(self, env: Any, observations: Array) -> View:
        own = self.actor.link_scalars(observations)
        return {"gram": env.gram, "scalars": visible_scalars(own, self.training)}

    def view(self, kept: View) -> View:
        neighborhoods = beamspace.neighborhoods(kept["gram"], self.actor.neighbors)
        scalars = beamspace.member_scalars(neighborhoods, kept["scalars"])
        view = self.actor.view_of(neighborhoods.gram, neighborhoods.reach, scalars)
        return {
            **view,
            "gram": kept["gram"],
            "members": neighborhoods.members,
            "turns": neighborhoods.turns,
        }

    def features(self, view: View, controls: Tensor) -> Tensor:
        turned = beamspace.weights(controls, view["reach"]) * view["turns"]
        mix = torch.zeros_like(view["gram"]).scatter_add(-1, view["members"], turned).mT
        products = view["gram"] @ mix  # [k, j] = gₖᴴ dⱼ
        size = (mix.conj() * products).real.sum(-2).clamp(min=1e-9)
        gate = controls[..., -1]
        return link_features(self.config, view["scalars"], squared(products), size, gate)


class PowerDesign(Design):
    """For `actions="power"` with a full buffer."""

    @property
    def num_features(self) -> int:
        return NUM_LINK_FEATURES - NUM_SCALARS + self.actor.own_size

    def keep(self, env: Any, observations: Array) -> View:
        return {**self.actor.view(observations), "overlap": squared(env.gram)}

    def features(self, view: View, controls: Tensor) -> Tensor:
        gate = controls[..., 0]
        return link_features(
            self.config, self.own_scalars(view), view["overlap"], torch.ones_like(gate), gate
        )

    def own_scalars(self, view: View) -> Tensor:
        """Each user's own part of the observation: [..., K, size]."""
        return view["observations"][..., : self.actor.own_size]


class QueueDesign(PowerDesign):
    """For `actions="power"` with traffic."""

    half_rate_updates = 4000
    reward_scale = QUEUE_REWARD_SCALE

    @property
    def num_features(self) -> int:
        return num_queue_features(self.config)

    def _make_critic(self) -> nn.Module:
        return QueueCritic(self.num_features)

    def features(self, view: View, controls: Tensor) -> Tensor:
        own, discount = self.own_scalars(view), self.training.discount
        return queue_features(self.config, discount, own, view["overlap"], controls[..., 0])


class DenseDesign(Design):
    """The paper's own networks, for the full task."""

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


def make_design(config: Config, training: Training) -> Design:
    """An untrained actor and critic for the task of `training`."""
    if training.networks == "dense":
        return DenseDesign(config, training)
    if training.actions == "power":
        return (QueueDesign if config.has_traffic else PowerDesign)(config, training)
    return (WindowDesign if training.neighbors is None else NeighborDesign)(config, training)
