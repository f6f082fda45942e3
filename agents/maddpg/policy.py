"""A trained actor as a policy."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from haps_env.benchmark.policy import ObservingMethod
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.simulation.beams import Beams
from haps_env.simulation.information import InformationState
from haps_env.support.arrays import Floats
from haps_env.support.torch_state import torch_defaults
from haps_env.tasks import beamspace
from haps_env.tasks.actions import agent_names
from haps_env.tasks.observations import observation_space

from . import unfamiliar
from .actors import as_tensors, visible_scalars
from .neighbor_actor import NeighborActor, neighbor_actions
from .run_folder import Checkpoint, RunFolder
from .trained import Trained, is_shipped_name
from .wrapped_design import actor_for

_INPUTS_BEFORE_A_WARNING = 100  # fewer, from one drop of users, say little about a share


class MaddpgPolicy(ObservingMethod):
    """Maps the parallel environment's dict of observations to a dict of actions.

    Attributes:
        task: what it was trained to observe and to choose.
        vae: the weights that it observes through, or None for the raw reports.
        trained: its checkpoint and its run's VAE.
        takes_wrappers: whether it needs wrappers that change observations or actions.
    """

    @torch_defaults()
    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        self.trained = Trained(checkpoint, vae)
        self.trained.check_runs_on(config)
        training, wrapping = checkpoint.spec.training, checkpoint.wrapping
        self.task, self.takes_wrappers = training.task, bool(wrapping.needed)
        _, track, neighbors, actions, graph = self.task
        super().__init__(config, vae, neighbors, track=track, actions=actions, graph=graph)
        with torch.random.fork_rng(devices=[]):
            self.actor: Any = actor_for(config, training, wrapping)
        weights = {name: checkpoint.tensors[f"actor.{name}"] for name in self.actor.state_dict()}
        self.actor.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
        self._weights = {name.removeprefix("weights."): value for name, value in weights.items()}
        space = self.compact.observation_space if self.compact else observation_space(config)
        wrapped_shape = wrapping.observation_shape
        self._observed_shape = space.shape if wrapped_shape is None else tuple(wrapped_shape)
        self._warned = False

    def check_config(self, config: Config) -> None:
        """Refuses settings whose observations this policy would misread."""
        self.trained.check_runs_on(config)
        if self.compact is None and config.array_shape != self.config.array_shape:
            raise self._wrong_task(f"an array of {config.array_shape}")

    def check_wrappers(self, wrappers: Sequence[Any]) -> None:
        """Refuses `wrappers` unless, inside them, it observes and acts as in its training."""
        self.trained.check_wrappers(wrappers)
        if not self.takes_wrappers:  # as a callable, it is played inside them all the same
            self.trained.refuse_other_tasks(wrappers)

    def vae_on(self, config: Config) -> Vae | None:
        """As `Trained.vae_on`."""
        return self.trained.vae_on(config)

    @cached_property
    def _inputs(self) -> unfamiliar.InputCounter | None:
        ranges = self.trained.input_ranges()
        return unfamiliar.InputCounter(ranges) if ranges else None

    def start(self, episode: int) -> None:
        if self._inputs:
            self._inputs.clear()

    def refine(self, info_state: InformationState) -> InformationState:
        # Counted here: a wrapper may hide the inputs, and this is no part of the decision.
        if self._inputs:
            self._inputs.add(info_state.scalars(self.config))
        return info_state

    def extras(self) -> dict[str, Floats]:
        return self._inputs.shares() if self._inputs else {}

    def act(self, info_state: InformationState) -> Floats | Beams:
        if self.takes_wrappers:  # with them, the benchmark calls `choose`
            self.check_wrappers(())
        return super().act(info_state)

    def choose(self, observations: Floats) -> Floats:
        if observations.shape[2:] != self._observed_shape:
            shape = observations.shape[2:]
            raise self._wrong_task(f"an observation of shape {shape}, not {self._observed_shape}")
        view = self.actor.view(np.asarray(observations, np.float32))
        if isinstance(self.actor, NeighborActor):
            return neighbor_actions(self._weights, view)
        with torch_defaults(), torch.inference_mode():
            view = as_tensors(view)
            return self.actor.actions(view, self.actor(view)).numpy()

    def choose_compact(self, neighborhoods: beamspace.Neighborhoods, scalars: Floats) -> Floats:
        # The observation's own numbers, without packing them only to unpack them.
        members = beamspace.member_scalars(
            neighborhoods, visible_scalars(scalars, self.actor.settings)
        )
        return neighbor_actions(
            self._weights, self.actor.view_of(neighborhoods.gram, neighborhoods.reach, members)
        )

    def __call__(self, observations: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        if not isinstance(observations, Mapping):
            raise HapsError("the policy takes the parallel form's dict of observations by agent")
        agents = list(observations)
        if self.actor.settings.networks == "dense":  # each agent has a network of its own
            agents = agent_names(self.config.num_users)
            if observations.keys() != set(agents):
                raise self._wrong_task(f"{len(observations)} agents, not its {len(agents)}")
        for agent in agents:
            shape = np.shape(observations[agent])
            if shape != self._observed_shape:
                raise self._wrong_task(
                    f"an observation of shape {shape}, not {self._observed_shape}"
                )
        rows = np.array([[observations[agent] for agent in agents]])
        if not (self._warned or self.takes_wrappers):
            self._warn_if_unfamiliar(rows)
        return dict(zip(agents, self.choose(rows)[0], strict=True))

    def _warn_if_unfamiliar(self, observations: Floats) -> None:
        if self._inputs is None:
            return
        self._inputs.add(self.actor.link_scalars(observations))
        if self._inputs.total < _INPUTS_BEFORE_A_WARNING:
            return
        found = unfamiliar.out_of_depth(self._inputs.shares())
        if found:
            self._warned = True
            message = f"{found} (of the first {self._inputs.total} observations)"
            warnings.warn(message, unfamiliar.UnfamiliarInputWarning, stacklevel=3)

    def _wrong_task(self, given: str) -> HapsError:
        config = self.config
        needs = self.task._asdict() | {
            name: getattr(config, name)
            for name in ("array_rows", "array_cols", "traffic_mbps", "link")
        }
        if self.takes_wrappers:
            needs["wrappers"] = list(self.trained.needed_wrappers)
        words = ", ".join(f"{name}={value!r}" for name, value in needs.items())
        return HapsError(f"the policy was given another task: {given}; it is for {words}")


def load_policy(run: str | PathLike) -> MaddpgPolicy:
    """A shipped policy or the one in a run's folder, for the settings that it was trained on.

    It warns when its inputs lie well outside those of its training.

    Args:
        run: a folder that `train.py` made, or the name of a shipped policy: a scenario's,
            "xr-robust" or "hotspot-robust". A run's folder of the same name comes first.

    Returns:
        A callable from the parallel environment's dict of observations to a dict of actions. Its
        `task` holds the arguments of `parallel_env` that give those observations.

    Examples:
        >>> import haps_env
        >>> policy = load_policy("small")
        >>> observations, _ = haps_env.parallel_env("small", **policy.task._asdict()).reset(seed=0)
        >>> policy(observations)["user_0"].shape
        (33,)
    """
    if isinstance(run, str) and is_shipped_name(run) and not RunFolder(Path(run)).started:
        trained = Trained.shipped(run)
    else:
        trained = Trained.load(Path(run))
    return MaddpgPolicy(trained.checkpoint, trained.checkpoint.spec.config, trained.vae)
