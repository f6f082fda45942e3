"""One round of MADDPG: explore, fill the replay, and make the updates that are due.

A checkpoint holds no observations: the stored controls replay them exactly.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from haps_env.compute.torch_state import torch_defaults
from haps_env.config import Config
from haps_env.estimation.vae.estimator import Vae

from ..training.metrics import Metrics, mean_losses
from ..training.trainer import VALIDATION_ROUND, BaseTrainer, check_finite
from . import sizing
from .designs import make_design
from .designs.wrapped import WrappedDesign
from .learner import Learner
from .replay import Replay
from .rollout import Choose, Rollout, roll_out
from .settings import Training

_CONTROLS = "replay.controls"


class Trainer(BaseTrainer):
    """The replay and the learner of one run."""

    settings: Training

    @torch_defaults()
    def __init__(self, config: Config, training: Training, vae: Vae | None) -> None:
        super().__init__(config, training, vae)
        with self.seeded_weights():
            self.design = (
                WrappedDesign(config, training, self.wrapping)
                if training.wrappers
                else make_design(config, training)
            )
        self.learner = Learner(self.design, self.device)
        self.replay = Replay(sizing.replay_rounds(config, training))

    @torch_defaults()
    def train_round(self) -> Metrics:
        """Plays one round with noise, makes the updates that are due, and returns the means."""
        rng = self.round_rng()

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
        metrics |= mean_losses(losses)
        check_finite(self.learner, metrics)
        return metrics

    @torch_defaults()
    def validate(self) -> Metrics:
        """The means on the validation episodes, which have the run's own channel."""
        played = self._roll_out(VALIDATION_ROUND, lambda view, _: self.design.actor(view))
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

    def _explore(self, rng: np.random.Generator) -> Rollout:
        actor = self.design.actor
        return self._roll_out(self.rounds + 1, lambda view, _: actor(view, self._noise(rng)))

    def _roll_out(self, number: int, choose: Choose) -> Rollout:
        return roll_out(self.episodes(number), self.design, choose, self.device)

    def _repeating(self, controls: NDArray) -> Choose:
        return lambda _, slot: torch.tensor(controls[slot], device=self.device)

    def _noise(self, rng: np.random.Generator) -> Tensor:
        shape = (self.env.num_envs, self.design.config.num_users, self.design.actor.noise_size)
        noise = rng.standard_normal(shape, dtype=np.float32)
        # Independent gates average out, and the critic would never see the total power vary.
        noise[..., -1] += rng.standard_normal((shape[0], 1), dtype=np.float32)
        return torch.from_numpy(noise * self.settings.exploration_noise).to(self.device)
