"""A trained MADDPG actor as a policy."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from haps_env.compute.arrays import Floats
from haps_env.compute.torch_state import torch_defaults
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.step.observations import member_scalars
from haps_env.step.record import Neighborhoods
from haps_env.tasks.actions import agent_names

from ..training.policy import TrainedPolicy
from ..training.run_folder import Checkpoint
from ..training.weights import load_actor
from .designs.base import as_tensors, visible_scalars
from .designs.neighbors import NeighborActor, neighbor_actions
from .designs.wrapped import actor_for


class MaddpgPolicy(TrainedPolicy):
    """Each agent's action is its actor's output on its own observation, without noise."""

    @torch_defaults()
    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        super().__init__(checkpoint, config, vae)
        training: Any = checkpoint.spec.training
        with torch.random.fork_rng(devices=[]):
            self.actor: Any = actor_for(config, training, checkpoint.wrapping)
        weights = load_actor(self.actor, checkpoint.tensors)
        self._weights = {name.removeprefix("weights."): value for name, value in weights.items()}

    def decide(self, observations: Floats) -> Floats:
        view = self.actor.view(observations)
        if isinstance(self.actor, NeighborActor):
            return neighbor_actions(self._weights, view)
        with torch_defaults(), torch.inference_mode():
            view = as_tensors(view)
            return self.actor.actions(view, self.actor(view)).numpy()

    def weights(self) -> Mapping[str, Any]:
        return self.actor.state_dict()

    def agents_in_order(self, given: Sequence[str]) -> Sequence[str]:
        has_own_networks = self.actor.settings.networks == "dense"
        return agent_names(self.config.num_users) if has_own_networks else given

    def choose_compact(self, neighborhoods: Neighborhoods, scalars: Floats) -> Floats:
        # The observation's own numbers, without packing them only to unpack them.
        members = member_scalars(neighborhoods, visible_scalars(scalars, self.actor.settings))
        return neighbor_actions(
            self._weights, self.actor.view_of(neighborhoods.gram, neighborhoods.reach, members)
        )
