"""A trained run as a policy, whichever learner made it."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from haps_env.benchmark.policy import ObservingMethod
from haps_env.compute.arrays import Floats, Rows
from haps_env.config import Config
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.simulation.beams import Beams
from haps_env.simulation.information import InformationState
from haps_env.step.scalars import LINK_NAMES
from haps_env.tasks.names import observation_names

from . import unfamiliar
from .learners import policy_class
from .run_folder import Checkpoint, RunFolder
from .trained import Trained, is_shipped_name

_INPUTS_BEFORE_A_WARNING = 100  # fewer, from one drop of users, say little about a share


class TrainedPolicy(ObservingMethod):
    """Maps a dict of observations to a dict of actions, or an array [environment, user, size].

    A learner's subclass builds its actor from the checkpoint, and defines `decide` and `weights`.

    Attributes:
        task: what it was trained to observe and to choose.
        vae: the weights that it observes through, or None for the raw reports.
        own_settings: the scenario's name and the `Config` that it was trained on.
        trained: its checkpoint and its run's VAE.
        takes_wrappers: whether it needs wrappers that change observations or actions.
    """

    def __init__(self, checkpoint: Checkpoint, config: Config, vae: Vae | None) -> None:
        self.trained = Trained(checkpoint, vae)
        self.trained.check_runs_on(config)
        self.own_settings, wrapping = checkpoint.spec[:2], checkpoint.wrapping
        super().__init__(config, vae, checkpoint.spec.training.task)
        self.takes_wrappers = bool(wrapping.needed)
        shape = wrapping.observation_shape
        self._observed_shape = (len(self._names),) if shape is None else tuple(shape)
        self._warned = False

    def decide(self, observations: Floats) -> Rows:
        """The actions [environment, K, ...], from float32 observations of the right shape."""
        raise NotImplementedError

    def weights(self) -> Mapping[str, Any]:
        """The `state_dict` of its network, as it is now."""
        raise NotImplementedError

    def stored_run(self) -> Trained | None:
        """Its run, unless a user's subclass or changed weights may make it act otherwise."""
        checkpoint = self.trained.checkpoint
        is_as_stored = type(self) is policy_class(checkpoint.spec.training.algorithm) and all(
            np.array_equal(values.cpu(), checkpoint.tensors.get(f"actor.{name}", ()))
            for name, values in self.weights().items()
        )
        return self.trained if is_as_stored else None

    def made_for(self, config: Config, wrappers: Sequence[Any]) -> "TrainedPolicy | None":
        run = self.stored_run()
        if run is None:
            return None
        run.check_wrappers(wrappers)
        return policy_of(run.actor(), run.vae_on(config), config)

    def observed_shape(self, num_users: int) -> tuple[int, ...]:
        """The shape of one agent's observation, where there are so many."""
        return self._observed_shape

    def agents_in_order(self, given: Sequence[str]) -> Sequence[str]:
        """The agents whose observations make the rows for `decide`. All of `given` must be."""
        return given

    def check_config(self, config: Config) -> None:
        """Refuses settings whose observations this policy would misread."""
        self.trained.check_runs_on(config)
        if self.task.neighbors is None and config.array_shape != self.config.array_shape:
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

    def warn_of(self, per_episode: dict[str, Floats]) -> None:
        found = unfamiliar.out_of_depth(per_episode)
        if found:
            warnings.warn(found, unfamiliar.UnfamiliarInputWarning, stacklevel=3)

    def act(self, info_state: InformationState) -> Floats | Beams:
        if self.takes_wrappers:  # with them, the benchmark calls `choose`
            self.check_wrappers(())
        return super().act(info_state)

    def choose(self, observations: Floats) -> Rows:
        self._check_shape(observations.shape[2:], observations.shape[1])
        return self.decide(np.asarray(observations, np.float32))

    def __call__(self, observations: Mapping[str, ArrayLike] | Floats) -> Any:
        if isinstance(observations, np.ndarray) and observations.ndim > 2:
            return self._watched_choice(observations)
        if not isinstance(observations, Mapping):
            raise HapsError(
                "the policy takes the parallel form's dict of observations by agent, or the vector "
                "form's array [environment, user, size]"
            )
        agents = self.agents_in_order(list(observations))
        if observations.keys() != set(agents):
            expected = f"{agents[0]} to {agents[-1]}"
            raise self._wrong_task(f"{len(observations)} agents, not its {len(agents)}, {expected}")
        for agent in agents:
            self._check_shape(np.shape(observations[agent]), len(agents))
        rows = np.array([[observations[agent] for agent in agents]])
        return dict(zip(agents, self._watched_choice(rows)[0], strict=True))

    def _watched_choice(self, observations: Floats) -> Rows:
        actions = self.choose(observations)
        if not (self._warned or self.takes_wrappers):
            self._warn_if_unfamiliar(observations.reshape(1, -1, observations.shape[-1]))
        return actions

    @cached_property
    def _names(self) -> list[str]:
        return observation_names(self.config, **self.task._asdict())

    @cached_property
    def _link_columns(self) -> list[int]:
        return [self._names.index(name) for name in LINK_NAMES]

    def _check_shape(self, shape: tuple[int, ...], num_users: int) -> None:
        expected = self.observed_shape(num_users)
        if shape != expected:
            raise self._wrong_task(f"an observation of shape {shape}, not {expected}")

    def _warn_if_unfamiliar(self, observations: Floats) -> None:
        if self._inputs is None:
            return
        self._inputs.add(observations[..., self._link_columns])
        if self._inputs.total < _INPUTS_BEFORE_A_WARNING:
            return
        found = unfamiliar.out_of_depth(self._inputs.shares())
        if found:
            self._warned = True
            message = f"{found} (of the first {self._inputs.total} observations)"
            warnings.warn(message, unfamiliar.UnfamiliarInputWarning, stacklevel=4)

    def _wrong_task(self, given: str) -> HapsError:
        config = self.config
        needs = self.task._asdict() | {
            name: getattr(config, name)
            for name in ("array_rows", "array_cols", "traffic_mbps", "link", "num_platforms")
        }
        if self.takes_wrappers:
            needs["wrappers"] = list(self.trained.needed_wrappers)
        words = ", ".join(f"{name}={value!r}" for name, value in needs.items())
        return HapsError(f"the policy was given another task: {given}; it is for {words}")


def policy_of(checkpoint: Checkpoint, vae: Vae | None, config: Config) -> TrainedPolicy:
    """The checkpoint's actor as its learner's policy, to act under `config`."""
    return policy_class(checkpoint.spec.training.algorithm)(checkpoint, config, vae)


def load_policy(run: str | PathLike) -> TrainedPolicy:
    """A shipped policy or the one in a run's folder, for the settings that it was trained on.

    It warns when its inputs lie well outside those of its training.

    Args:
        run: a folder that `train.py` made, or the name of a shipped policy: a scenario's
            for its MADDPG policy, "xr-robust", "hotspot-robust", or for a task of the suite but
            suite-mini, one such as "suite-mixed-ppo". A run's folder of the same name comes first.

    Returns:
        A callable from the parallel environment's dict of observations to a dict of actions, or
        from the vector form's array to an array. Its `task` holds the arguments of `parallel_env`
        that give those observations.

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
    return policy_of(trained.checkpoint, trained.vae, trained.checkpoint.spec.config)
