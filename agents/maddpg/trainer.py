"""Trains in rounds: one short episode in each environment, then a batch of updates.

Every random draw of a round comes from the run's seed and the round's number. So a checkpoint
needs no generator state and no observations: the stored controls replay the rest exactly.
"""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from haps_env.config import Config
from haps_env.envs.factory import wrapped
from haps_env.envs.joint import HapsVectorEnv
from haps_env.errors import HapsError
from haps_env.randomness import episode_seed
from haps_env.torch_state import torch_defaults
from haps_env.vae.estimator import Vae

from . import sizing
from .designs import make_design
from .learner import Learner
from .replay import Replay
from .rollout import Choose, DivergedError, Metrics, Rollout, roll_out
from .settings import Training

__all__ = ["DivergedError", "Metrics", "Trainer", "resolve_device"]

_VALIDATION_ROUND = 0  # these episodes are played without noise and never learned from
_CONTROLS = "replay.controls"


def resolve_device(name: str) -> torch.device:
    if name != "cpu" and int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
        raise HapsError(
            f"device = {name!r}: torch finds {torch.cuda.device_count() or 'no'} GPU(s) on this "
            "machine; use --device cpu"
        )
    return torch.device(name)


class Trainer:
    @torch_defaults()
    def __init__(self, config: Config, training: Training, vae: Vae | None) -> None:
        self.settings, self.device = training, resolve_device(training.device)
        sizing.check_memory(config, training)
        short = config.replace(max_cycles=min(training.episode_slots, config.max_cycles))
        self.env = wrapped(HapsVectorEnv(short, training.num_envs), training.task, vae)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(training.seed)
            self.design = make_design(config, training)
        self.learner = Learner(self.design, self.device)
        self.replay = Replay(sizing.replay_rounds(config, training))
        self.rounds = self.steps = 0

    @torch_defaults()
    def train_round(self) -> Metrics:
        rng = np.random.default_rng([self.settings.seed, self.rounds])

        # Explore.
        actor = self.design.actor
        played = self._roll_out(self.rounds + 1, lambda view, _: actor(view, self._noise(rng)))
        if self.rounds == 0:
            self.learner.reward_offset.fill_(float(played.round.rewards.mean()))
        self.replay.add(self.rounds, played.round)
        self.rounds += 1
        self.steps += played.round.rewards[..., 0].size

        # Learn.
        due = int(self.steps * self.settings.updates_per_step) - int(self.learner.updates)
        losses = [self.learner.update(self.replay, rng) for _ in range(due)]

        # Measure.
        metrics = played.metrics("train")
        for name in losses[-1] if losses else ():
            metrics[name] = float(np.mean([each[name] for each in losses if name in each]))
        weights_finite = all(weight.isfinite().all() for weight in self.learner.parameters())
        if not (weights_finite and all(map(math.isfinite, metrics.values()))):
            raise DivergedError("the loss is not finite")
        return metrics

    @torch_defaults()
    def validate(self) -> Metrics:
        played = self._roll_out(_VALIDATION_ROUND, lambda view, _: self.design.actor(view))
        return played.metrics("validation")

    def tensors(self) -> dict[str, NDArray]:
        return {**self.learner.tensors(), _CONTROLS: self.replay.controls()}

    @torch_defaults()
    def restore(self, tensors: dict[str, NDArray], rounds: int, steps: int) -> None:
        """Loads the weights, and fills the replay by playing its rounds' controls again."""
        self.learner.restore(tensors)
        for index, controls in enumerate(tensors[_CONTROLS], rounds - len(tensors[_CONTROLS])):
            self.replay.add(index, self._roll_out(index + 1, self._repeating(controls)).round)
        self.rounds, self.steps = rounds, steps

    def _roll_out(self, number: int, choose: Choose) -> Rollout:
        seed = episode_seed("training", self.settings.seed, number * self.env.num_envs)
        return roll_out(self.env, self.design, choose, seed, self.device)

    def _repeating(self, controls: NDArray) -> Choose:
        return lambda _, slot: torch.tensor(controls[slot], device=self.device)

    def _noise(self, rng: np.random.Generator) -> Tensor:
        shape = (self.env.num_envs, self.design.config.num_users, self.design.actor.noise_size)
        noise = rng.standard_normal(shape, dtype=np.float32)
        # Independent gates average out, and the critic would never see the total power vary.
        noise[..., -1] += rng.standard_normal((shape[0], 1), dtype=np.float32)
        return torch.from_numpy(noise * self.settings.exploration_noise).to(self.device)
