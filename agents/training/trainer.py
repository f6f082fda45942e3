"""What the loop asks of a learner's trainer, and the environments that it plays in.

A trainer works in rounds: one short episode in each environment, and then its updates. Every
random draw of a round comes from the run's seed and the round's number, so a checkpoint needs
no generator's state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from haps_env.channels.trace import plays_whole_trace
from haps_env.config import Config
from haps_env.envs.environment import Environment
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.randomness import episode_seed, episode_set
from haps_env.stored.environment import StoredEnvironment, on_stored_episodes

from .metrics import DivergedError, Metrics
from .settings import FOR_LEARNERS, BaseTraining
from .sources import training_sources
from .wrapping import Wrapped, wrap

VALIDATION_ROUND = 0  # these episodes are played without exploring, and never learned from


def resolve_device(name: str) -> torch.device:
    """The device of this name, if this machine has it."""
    if name != "cpu" and int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
        raise HapsError(
            f"device = {name!r}: torch finds {torch.cuda.device_count() or 'no'} GPU(s) on this "
            "machine; use --device cpu"
        )
    return torch.device(name)


class Episodes(NamedTuple):
    """Where a round is played, and its reset seed."""

    env: Environment
    seed: int


class BaseTrainer(ABC):
    """The state of one run. The loop calls the four abstract methods, and then `close`.

    Attributes:
        env: the live environment on the run's own channel, in the user's wrappers.
        wrapping: what those wrappers make of the spaces.
        changes: whether they change observations, actions and rewards.
        rounds: how many it has trained on.
        steps: how many slots they held, over all environments.
    """

    def __init__(self, config: Config, training: BaseTraining, vae: Vae | None) -> None:
        self.settings, self.device = training, resolve_device(training.device)
        training.check_platforms(config)
        training.check_memory(config)
        sources = training_sources(config, training, vae)
        self.env, self.wrapping, self.changes = _environment(training, *sources[0])
        if training.stored_episodes:
            self._environments = [_environment(training, *it, True).env for it in sources]
        else:
            others = [_environment(training, *it).env for it in sources[1:]]
            self._environments = [self.env, *others]
        training.check_wrapping(self.wrapping)
        self.rounds = self.steps = 0

    @abstractmethod
    def train_round(self) -> Metrics:
        """Explores in the episodes of `rounds + 1`, learns, and advances `rounds` and `steps`."""

    @abstractmethod
    def validate(self) -> Metrics:
        """The means on the episodes of `VALIDATION_ROUND`, which have the run's own channel."""

    @abstractmethod
    def tensors(self) -> dict[str, NDArray]:
        """All that `restore` needs. The names of those that the policy needs start "actor."."""

    @abstractmethod
    def restore(self, tensors: dict[str, NDArray], rounds: int, steps: int) -> None:
        """Takes the state back, so that the run goes on bit for bit."""

    def store_episodes(self, show_progress: bool) -> None:
        """Simulates now what the first round would otherwise wait for."""
        for env in self._environments:
            if isinstance(env, StoredEnvironment):
                env.store(show_progress)

    def close(self) -> None:
        """Ends the environments' threads, and lets go of their files."""
        for env in {self.env, *self._environments}:
            env.close()

    def episodes(self, number: int) -> Episodes:
        """Those of round `number`. With varied channels, every odd round has them."""
        env = self._environments[number % len(self._environments)]
        env = self.env if number == VALIDATION_ROUND else env
        seed = episode_seed("training", self.settings.seed, number * self.settings.num_envs)
        if number == VALIDATION_ROUND and env.config.trace and not plays_whole_trace(env.config):
            seed = episode_seed("evaluation", episode_set(self.settings.seed, "validation"), 0)
        return Episodes(env, seed)

    def round_rng(self) -> np.random.Generator:
        """The source of every draw in the round that comes next."""
        return np.random.default_rng([self.settings.seed, self.rounds])

    @contextmanager
    def seeded_weights(self) -> Iterator[None]:
        """Networks that are built in this get the run's first weights."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.settings.seed)
            yield


def _environment(
    training: BaseTraining, config: Config, vae: Vae | None, is_stored: bool = False
) -> Wrapped:
    count = 1 if is_stored else training.num_envs
    bare = Environment.alone(config, training.task, count, training.threads, vae=vae)
    if is_stored:
        bare = on_stored_episodes(bare, training.num_envs, training.stored_seeds, FOR_LEARNERS)
    return wrap(bare, training.wrappers)


def check_finite(networks: torch.nn.Module, metrics: Metrics) -> None:
    """Raises `DivergedError`, so that no such weights reach a checkpoint."""
    weights_finite = all(weight.isfinite().all() for weight in networks.parameters())
    if not (weights_finite and all(map(math.isfinite, metrics.values()))):
        raise DivergedError("the loss is not finite")
