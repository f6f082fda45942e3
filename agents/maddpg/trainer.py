"""Trains in rounds: one short episode in each environment, then a batch of updates.

Every random draw of a round comes from the run's seed and the round's number. So a checkpoint
needs no generator state and no observations: the stored controls replay the rest exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from haps_env.config import Config
from haps_env.envs.joint import HapsVectorEnv
from haps_env.errors import HapsError
from haps_env.estimation.vae.estimator import Vae
from haps_env.support.randomness import episode_seed
from haps_env.support.torch_state import torch_defaults
from haps_env.wrappers.factory import wrapped

from . import sizing
from .designs import make_design
from .learner import Learner
from .replay import Replay
from .rollout import Choose, DivergedError, Metrics, Rollout, roll_out
from .settings import Training
from .varied import training_sources
from .wrapped_design import WrappedDesign
from .wrapping import wrap

__all__ = ["DivergedError", "Metrics", "Trainer", "resolve_device"]

_VALIDATION_ROUND = 0  # these episodes are played without noise and never learned from
_CONTROLS = "replay.controls"


def resolve_device(name: str) -> torch.device:
    """The device of this name, if this machine has it."""
    if name != "cpu" and int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
        raise HapsError(
            f"device = {name!r}: torch finds {torch.cuda.device_count() or 'no'} GPU(s) on this "
            "machine; use --device cpu"
        )
    return torch.device(name)


class _Environment(NamedTuple):
    """Two layers of one vector environment."""

    outer: Any  # with a user's wrappers
    task: Any  # inside them


class Trainer:
    """The environments, the replay and the learner of one run."""

    @torch_defaults()
    def __init__(self, config: Config, training: Training, vae: Vae | None) -> None:
        self.settings, self.device = training, resolve_device(training.device)
        sizing.check_memory(config, training)
        self._environments = []
        for settings, weights in training_sources(config, training, vae):
            core = HapsVectorEnv(settings, training.num_envs, threads=training.threads)
            task_env = wrapped(core, training.task, weights)
            outer, self.wrapping = wrap(task_env, training.wrappers)
            self._environments.append(_Environment(outer, task_env))
        self.env = self._environments[0].outer
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(training.seed)
            self.design = (
                WrappedDesign(config, training, self.wrapping)
                if training.wrappers
                else make_design(config, training)
            )
        self.learner = Learner(self.design, self.device)
        self.replay = Replay(sizing.replay_rounds(config, training))
        self.rounds = self.steps = 0

    @torch_defaults()
    def train_round(self) -> Metrics:
        """Plays one round with noise, makes the updates that are due, and returns the means."""
        rng = np.random.default_rng([self.settings.seed, self.rounds])

        # Explore.
        if self.rounds == 0 and isinstance(self.design, WrappedDesign):
            self.design.calibrate(*self._explore(rng))
            self.learner.reset_targets()
        played = self._explore(rng)
        if self.rounds == 0:
            self.learner.reward_offset.fill_(float(played.round.rewards.mean()))
        self.replay.add(self.rounds, played.round)
        self.rounds += 1
        self.steps += played.round.rewards[..., 0].size

        # Learn.
        due = self.settings.updates_after(self.steps) - int(self.learner.updates)
        losses = [self.learner.update(self.replay, rng) for _ in range(due)]

        # Measure.
        metrics = played.metrics("train", bool(self.settings.wrappers))
        for name in losses[-1] if losses else ():
            metrics[name] = float(np.mean([each[name] for each in losses if name in each]))
        weights_finite = all(weight.isfinite().all() for weight in self.learner.parameters())
        if not (weights_finite and all(map(math.isfinite, metrics.values()))):
            raise DivergedError("the loss is not finite")
        return metrics

    @torch_defaults()
    def validate(self) -> Metrics:
        """The means on the validation episodes, which have the run's own channel."""
        played = self._roll_out(_VALIDATION_ROUND, lambda view, _: self.design.actor(view))
        return played.metrics("validation", bool(self.settings.wrappers))

    def tensors(self) -> dict[str, NDArray]:
        """All that `restore` needs."""
        return {**self.learner.tensors(), _CONTROLS: self.replay.controls()}

    @torch_defaults()
    def restore(self, tensors: dict[str, NDArray], rounds: int, steps: int) -> None:
        """Loads the weights, and fills the replay by playing its rounds' controls again."""
        self.learner.restore(tensors)
        for index, controls in enumerate(tensors[_CONTROLS], rounds - len(tensors[_CONTROLS])):
            self.replay.add(index, self._roll_out(index + 1, self._repeating(controls)).round)
        self.rounds, self.steps = rounds, steps

    def close(self) -> None:
        """Ends the environments' threads, and lets go of their files."""
        for environment in self._environments:
            environment.outer.close()

    def _explore(self, rng: np.random.Generator) -> Rollout:
        actor = self.design.actor
        return self._roll_out(self.rounds + 1, lambda view, _: actor(view, self._noise(rng)))

    def _roll_out(self, number: int, choose: Choose) -> Rollout:
        seed = episode_seed("training", self.settings.seed, number * self.env.num_envs)
        outer, task_env = self._environments[number % len(self._environments)]
        return roll_out(outer, self.design, choose, seed, self.device, task_env)

    def _repeating(self, controls: NDArray) -> Choose:
        return lambda _, slot: torch.tensor(controls[slot], device=self.device)

    def _noise(self, rng: np.random.Generator) -> Tensor:
        shape = (self.env.num_envs, self.design.config.num_users, self.design.actor.noise_size)
        noise = rng.standard_normal(shape, dtype=np.float32)
        # Independent gates average out, and the critic would never see the total power vary.
        noise[..., -1] += rng.standard_normal((shape[0], 1), dtype=np.float32)
        return torch.from_numpy(noise * self.settings.exploration_noise).to(self.device)
