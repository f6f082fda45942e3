"""A trained actor as a policy."""

from os import PathLike
from pathlib import Path

import numpy as np
import torch

from haps_env.arrays import Array
from haps_env.benchmark.policy import ObservingMethod
from haps_env.config import Config
from haps_env.vae.estimator import Vae

from .actors import as_tensors, make_actor
from .run_folder import Checkpoint
from .trained import Trained


class MaddpgPolicy(ObservingMethod):
    """Maps the parallel environment's dict of observations to a dict of actions."""

    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        training = checkpoint.spec.training
        super().__init__(config, vae, training.neighbors)
        with torch.random.fork_rng(devices=[]):
            self.actor = make_actor(config, training)
        weights = {name: checkpoint.tensors[f"actor.{name}"] for name in self.actor.state_dict()}
        self.actor.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})

    @torch.inference_mode()
    def choose(self, observations: Array) -> Array:
        view = as_tensors(self.actor.view(observations))
        return self.actor.actions(view, self.actor(view)).numpy()

    def __call__(self, observations: dict[str, Array]) -> dict[str, Array]:
        chosen = self.choose(np.stack(list(observations.values()))[None])[0]
        return dict(zip(observations, chosen, strict=True))


def load_policy(run: str | PathLike) -> MaddpgPolicy:
    """The policy in a run's folder, for the settings that it was trained on."""
    trained = Trained.load(Path(run))
    return MaddpgPolicy(trained.checkpoint, trained.checkpoint.spec.config, trained.vae)
