"""Trains in rounds: one short episode in each environment, then a batch of updates.

Every random draw of a round comes from the run's seed and the round's number. So a checkpoint
needs no generator state and no observations: the stored controls replay the rest exactly.
"""

import math
from typing import Any

import numpy as np
import torch

from haps_env.arrays import Array
from haps_env.config import Config
from haps_env.envs.factory import vector_env
from haps_env.errors import HapsError
from haps_env.randomness import episode_seed
from haps_env.vae.estimator import Vae
from haps_env.wrappers import NeighborBeamspace, VaeObservation

from . import sizing
from .actors import as_tensors
from .designs import make_design
from .learner import Learner
from .replay import Replay, Round
from .settings import Training

Metrics = dict[str, float]

_VALIDATION_ROUND = 0  # these episodes are played without noise and never learned from
_CONTROLS = "replay.controls"


class DivergedError(HapsError):
    """The networks' numbers are not finite."""


def resolve_device(name: str) -> torch.device:
    if name != "cpu" and int(name.partition(":")[2] or 0) >= torch.cuda.device_count():
        raise HapsError(
            f"device = {name!r}: torch finds {torch.cuda.device_count() or 'no'} GPU(s) on this "
            "machine; use --device cpu"
        )
    return torch.device(name)


class Trainer:
    def __init__(self, config: Config, training: Training, vae: Vae | None) -> None:
        self.settings, self.device = training, resolve_device(training.device)
        sizing.check_memory(config, training)
        short = config.replace(max_cycles=min(training.episode_slots, config.max_cycles))
        self.env = vector_env(training.num_envs, **short.model_dump())
        if training.vae:
            self.env = VaeObservation(self.env, vae)
        if training.neighbors is not None:
            self.env = NeighborBeamspace(self.env, training.neighbors)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(training.seed)
            self.design = make_design(config, training)
        self.learner = Learner(self.design, self.device)
        self.replay = Replay(sizing.replay_rounds(config, training))
        self.rounds = self.steps = 0

    def train_round(self) -> Metrics:
        rng = np.random.default_rng([self.settings.seed, self.rounds])
        played, metrics = self._play(self.rounds + 1, "train", rng=rng)
        if self.rounds == 0:
            self.learner.reward_offset.fill_(float(played.rewards.mean()))
        self.replay.add(self.rounds, played)
        self.rounds += 1
        self.steps += played.rewards[..., 0].size
        due = int(self.steps * self.settings.updates_per_step) - int(self.learner.updates)
        losses = [self.learner.update(self.replay, rng) for _ in range(due)]
        for name in losses[-1] if losses else ():
            metrics[name] = float(np.mean([each[name] for each in losses if name in each]))
        weights_finite = all(weight.isfinite().all() for weight in self.learner.parameters())
        if not (weights_finite and all(map(math.isfinite, metrics.values()))):
            raise DivergedError("the loss is not finite")
        return metrics

    def validate(self) -> Metrics:
        return self._play(_VALIDATION_ROUND, "validation")[1]

    def tensors(self) -> dict[str, Array]:
        return {**self.learner.tensors(), _CONTROLS: self.replay.controls()}

    def restore(self, tensors: dict[str, Array], rounds: int, steps: int) -> None:
        self.learner.restore(tensors)
        for index, controls in enumerate(tensors[_CONTROLS], rounds - len(tensors[_CONTROLS])):
            self.replay.add(index, self._play(index + 1, "train", recorded=controls)[0])
        self.rounds, self.steps = rounds, steps

    @torch.no_grad()
    def _play(
        self,
        number: int,
        label: str,
        rng: np.random.Generator | None = None,
        recorded: Array = None,
    ) -> tuple[Round, Metrics]:
        """One episode in each environment: exploring with `rng`, or repeating `recorded`."""
        env, design = self.env, self.design
        seed = episode_seed("training", self.settings.seed, number * env.num_envs)
        kept = [design.keep(env, env.reset(seed=seed)[0])]
        controls: list[Array] = []
        features, infos, ended = [], [], False
        while not ended:
            view = as_tensors(design.view(kept[-1]), self.device)
            if recorded is not None:
                chosen = torch.tensor(recorded[len(controls)], device=self.device)
            else:
                chosen = design.actor(view, self._noise(rng)) if rng else design.actor(view)
            if not chosen.isfinite().all():
                raise DivergedError("the actor's output is not finite")
            actions = design.actor.actions(view, chosen).cpu().numpy()
            observations, _, _, truncations, info = env.step(actions)
            kept.append(design.keep(env, observations))
            controls.append(chosen.cpu().numpy())
            features.append(design.features(view, chosen).cpu().numpy())
            infos.append(info)
            ended = truncations.all()

        def stacked(rows: list[dict[str, Any]], name: str) -> Array:
            return np.stack([row[name] for row in rows])

        rewards = stacked(infos, "agent_reward")
        metrics = {
            "reward": rewards.mean(),
            "energy_efficiency_mbit_j": stacked(infos, "energy_efficiency_mbit_j").mean(),
            "outage": stacked(infos, "outage").mean(),
            "power_w": stacked(infos, "power_w").sum(-1).mean(),
        }
        by_name = {name: stacked(kept, name) for name in kept[0]}
        played = Round(by_name, np.stack(controls), np.stack(features), rewards.astype(np.float32))
        return played, {f"{label}/{name}": float(value) for name, value in metrics.items()}

    def _noise(self, rng: np.random.Generator) -> torch.Tensor:
        shape = (self.env.num_envs, self.design.config.num_users, self.design.actor.noise_size)
        noise = rng.standard_normal(shape, dtype=np.float32)
        # Independent gates average out, and the critic would never see the total power vary.
        noise[..., -1] += rng.standard_normal((shape[0], 1), dtype=np.float32)
        return torch.from_numpy(noise * self.settings.exploration_noise).to(self.device)
