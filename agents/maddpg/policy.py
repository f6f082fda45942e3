"""A trained actor as a policy."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from haps_env import beamspace
from haps_env.arrays import Array
from haps_env.benchmark.policy import ObservingMethod
from haps_env.config import Config
from haps_env.vae.estimator import Vae

from .actors import as_tensors, visible_scalars
from .designs import make_actor
from .neighbor_actor import neighbor_actions
from .run_folder import Checkpoint
from .trained import Trained


class MaddpgPolicy(ObservingMethod):
    """Maps the parallel environment's dict of observations to a dict of actions."""

    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        training = checkpoint.spec.training
        super().__init__(config, vae, training.neighbors)
        with torch.random.fork_rng(devices=[]):
            self.actor: Any = make_actor(config, training)
        weights = {name: checkpoint.tensors[f"actor.{name}"] for name in self.actor.state_dict()}
        self.actor.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        self._weights = {name.removeprefix("weights."): value for name, value in weights.items()}

    def choose(self, observations: Array) -> Array:
        view = self.actor.view(observations)
        if self.neighbors is not None:
            return neighbor_actions(self._weights, view)
        with torch.inference_mode():
            view = as_tensors(view)
            return self.actor.actions(view, self.actor(view)).numpy()

    def choose_compact(self, hoods: beamspace.Neighborhoods, scalars: Array) -> Array:
        # The observation's own numbers, without packing them only to unpack them.
        members = beamspace.member_scalars(hoods, visible_scalars(scalars, self.actor.settings))
        return neighbor_actions(self._weights, self.actor.view_of(hoods.gram, hoods.reach, members))

    def __call__(self, observations: dict[str, Array]) -> dict[str, Array]:
        chosen = self.choose(np.stack(list(observations.values()))[None])[0]
        return dict(zip(observations, chosen, strict=True))


def load_policy(run: str | PathLike) -> MaddpgPolicy:
    """The policy in a run's folder, for the settings that it was trained on."""
    trained = Trained.load(Path(run))
    return MaddpgPolicy(trained.checkpoint, trained.checkpoint.spec.config, trained.vae)
