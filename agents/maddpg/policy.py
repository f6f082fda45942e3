"""A trained actor as a policy."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from haps_env import beamspace
from haps_env.actions import agent_names
from haps_env.arrays import Floats
from haps_env.benchmark.policy import ObservingMethod
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.observations import observation_space
from haps_env.torch_state import torch_defaults
from haps_env.vae.estimator import Vae

from .actors import as_tensors, visible_scalars
from .designs import make_actor
from .neighbor_actor import NeighborActor, neighbor_actions
from .run_folder import Checkpoint
from .trained import Trained


class MaddpgPolicy(ObservingMethod):
    """Maps the parallel environment's dict of observations to a dict of actions."""

    @torch_defaults()
    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        Trained(checkpoint, vae).check_runs_on(config)
        training = checkpoint.spec.training
        task = training.task
        super().__init__(config, vae, task.neighbors, track=task.track, actions=task.actions)
        with torch.random.fork_rng(devices=[]):
            self.actor: Any = make_actor(config, training)
        weights = {name: checkpoint.tensors[f"actor.{name}"] for name in self.actor.state_dict()}
        self.actor.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        self._weights = {name.removeprefix("weights."): value for name, value in weights.items()}
        space = self.compact.observation_space if self.compact else observation_space(config)
        self._observed_shape = space.shape

    def choose(self, observations: Floats) -> Floats:
        view = self.actor.view(np.asarray(observations, np.float32))
        if isinstance(self.actor, NeighborActor):
            return neighbor_actions(self._weights, view)
        with torch_defaults(), torch.inference_mode():
            view = as_tensors(view)
            return self.actor.actions(view, self.actor(view)).numpy()

    def choose_compact(self, hoods: beamspace.Neighborhoods, scalars: Floats) -> Floats:
        # The observation's own numbers, without packing them only to unpack them.
        members = beamspace.member_scalars(hoods, visible_scalars(scalars, self.actor.settings))
        return neighbor_actions(self._weights, self.actor.view_of(hoods.gram, hoods.reach, members))

    def __call__(self, observations: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        if not isinstance(observations, Mapping):
            raise HapsError("the policy takes the parallel form's dict of observations by agent")
        agents = list(observations)
        if self.actor.settings.networks == "dense":  # each agent has a network of its own
            agents = agent_names(self.config.num_users)
            if observations.keys() != set(agents):
                raise self._wrong_task(f"{len(observations)} agents, not its {len(agents)}")
        for agent in agents:
            if (shape := np.shape(observations[agent])) != self._observed_shape:
                raise self._wrong_task(
                    f"an observation of shape {shape}, not {self._observed_shape}"
                )
        chosen = self.choose(np.array([[observations[agent] for agent in agents]]))[0]
        return dict(zip(agents, chosen, strict=True))

    def _wrong_task(self, given: str) -> HapsError:
        config, task = self.config, self.actor.settings.task._asdict()
        needs = task | {"array_rows": config.array_rows, "array_cols": config.array_cols}
        needs["traffic_mbps"] = config.traffic_mbps
        words = ", ".join(f"{name}={value!r}" for name, value in needs.items())
        return HapsError(f"the policy was given another task: {given}; it is for {words}")


def load_policy(run: str | PathLike) -> MaddpgPolicy:
    """The policy in a run's folder, for the settings that it was trained on.

    Args:
        run: a folder that `train.py` made.

    Returns:
        A callable from the parallel environment's dict of observations to a dict of actions.

    Examples:
        >>> import haps_env
        >>> policy = load_policy("runs/small")  # from: python train.py --scenario small
        >>> observations, _ = haps_env.parallel_env("small", vae=True).reset(seed=0)
        >>> policy(observations)["user_0"].shape
        (33,)
    """
    trained = Trained.load(Path(run))
    return MaddpgPolicy(trained.checkpoint, trained.checkpoint.spec.config, trained.vae)
