"""A trained PPO network as a policy."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from haps_env.compute.arrays import Floats, Rows
from haps_env.compute.torch_state import torch_defaults
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae
from haps_env.tasks.actions import agent_names

from ..training.policy import TrainedPolicy
from ..training.run_folder import Checkpoint
from ..training.weights import load_actor
from .network import GraphNetwork


class PpoPolicy(TrainedPolicy):
    """Each agent takes its likeliest choice. It runs with any number of users."""

    @torch_defaults()
    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        super().__init__(checkpoint, config, vae)
        training: Any = checkpoint.spec.training
        with torch.random.fork_rng(devices=[]):
            self.network = GraphNetwork(config, training, checkpoint.wrapping)
        load_actor(self.network, checkpoint.tensors)

    def decide(self, observations: Floats) -> Rows:
        with torch_defaults(), torch.inference_mode():
            outputs, _ = self.network(torch.tensor(observations))
        choice = self.network.choice
        return choice.actions(observations, choice.draw(outputs.numpy(), None))

    def weights(self) -> Mapping[str, Any]:
        return self.network.state_dict()

    def observed_shape(self, num_users: int) -> tuple[int, ...]:
        if not self.task.graph:
            return super().observed_shape(num_users)
        inputs = self.network.inputs
        return (inputs.num_columns + len(inputs.groups) * num_users,)

    def agents_in_order(self, given: Sequence[str]) -> Sequence[str]:
        # A column of closeness belongs to the user with its number.
        return agent_names(len(given)) if self.task.graph else given
