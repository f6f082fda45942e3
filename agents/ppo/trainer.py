"""One round of PPO: play with the present network, and then improve it on those slots alone."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from haps_env.compute.torch_state import torch_defaults
from haps_env.config import Config
from haps_env.envs.rewards import frame_loss_reward
from haps_env.estimation.vae.estimator import Vae

from ..training.metrics import Metrics, mean_losses, round_metrics
from ..training.trainer import VALIDATION_ROUND, BaseTrainer, check_finite
from ..training.weights import as_arrays, load_arrays
from .network import GraphNetwork
from .rollout import Rollout, roll_out
from .settings import PpoTraining
from .update import Batch, losses, own_advantages, shared_advantages

_MIN_RATE_SHARE = 0.05  # so that a run that is extended still learns
_MAX_GRADIENT_NORM = 1.0
# The closeness is raised to this in the credit. With less credit, agents bid their powers up.
_FOR_RATES = 0.6


class _State(nn.Module):
    """What a checkpoint holds beside the optimiser's moments."""

    reward_mean: Tensor
    reward_spread: Tensor

    def __init__(self, actor: GraphNetwork) -> None:
        super().__init__()
        self.actor = actor
        self.register_buffer("reward_mean", torch.zeros(()))
        self.register_buffer("reward_spread", torch.ones(()))


class PpoTrainer(BaseTrainer):
    """The network and the optimiser of one run."""

    settings: PpoTraining

    @torch_defaults()
    def __init__(self, config: Config, training: PpoTraining, vae: Vae | None) -> None:
        super().__init__(config, training, vae)
        with self.seeded_weights():
            self.network = GraphNetwork(config, training, self.wrapping)
        self._state = _State(self.network).to(self.device)
        self._optimiser = torch.optim.Adam(self.network.parameters(), fused=True)

    @torch_defaults()
    def train_round(self) -> Metrics:
        """Plays one round, makes its updates, and returns the means."""
        rng = self.round_rng()
        if self.rounds == 0:
            self._calibrate(rng)
        played = self._roll_out(self.rounds + 1, rng)
        metrics = round_metrics(played.infos, "train", bool(self.settings.wrappers))
        metrics |= self._learn(self._batch(played), rng)
        self.rounds += 1
        self.steps += played.busy[..., 0].numel()
        check_finite(self.network, metrics)
        return metrics

    @torch_defaults()
    def validate(self) -> Metrics:
        """The means on the validation episodes, where each agent takes its likeliest action."""
        played = self._roll_out(VALIDATION_ROUND, None)
        return round_metrics(played.infos, "validation", bool(self.settings.wrappers))

    def tensors(self) -> dict[str, NDArray]:
        """All that `restore` needs."""
        return as_arrays(self._state, {"network": self._optimiser})

    @torch_defaults()
    def restore(self, tensors: dict[str, NDArray], rounds: int, steps: int) -> None:
        """Loads the weights and the optimiser's moments."""
        load_arrays(self._state, {"network": self._optimiser}, tensors)
        self.rounds, self.steps = rounds, steps

    def _roll_out(self, number: int, rng: np.random.Generator | None) -> Rollout:
        return roll_out(self.episodes(number), self.network, self.settings, rng)

    def _calibrate(self, rng: np.random.Generator) -> None:
        """Takes the scales of the features and the rewards from untrained play on each channel."""
        played = [self._roll_out(1 + index, rng) for index in range(len(self._environments))]
        observations = torch.cat([each.observations for each in played])
        self.network.standardise_on(observations.flatten(0, 1))
        rewards = torch.cat([self._rewards(each) for each in played])
        self._state.reward_mean.copy_(rewards.mean())
        self._state.reward_spread.fill_(float(rewards.std(correction=0)) or 1.0)

    def _rewards(self, played: Rollout) -> Tensor:
        """With traffic, the frames' loss: it has the reward's optimum, and less noise."""
        rewards = played.infos["agent_reward"]
        if self.env.config.has_traffic and not self.changes.rewards:
            rewards = frame_loss_reward(self.env.config, played.infos)
        return torch.tensor(rewards, dtype=torch.float32, device=self.device)

    def _batch(self, played: Rollout) -> Batch:
        settings, state, busy = self.settings, self._state, played.busy
        if self.changes.actions or self.changes.rewards:  # an idle user may then matter too
            busy = torch.ones_like(busy)
        rewards = (self._rewards(played) - state.reward_mean) / state.reward_spread
        own = own_advantages(rewards, played.values, settings.discount, settings.gae_lambda)
        # With nulling, only close users still harm each other.
        for_levels = 2 if self.env.config.has_nulling else 1
        closeness = played.closeness ** (_FOR_RATES if settings.actions == "power" else for_levels)
        shared = shared_advantages(own, closeness, busy, settings.distant_credit)
        returns = own + played.values[:-1]
        by_slot = Batch(
            played.observations, played.drawn, played.log_probabilities, shared, returns, busy
        )
        return Batch(*(column.flatten(0, 1) for column in by_slot))

    def _learn(self, batch: Batch, rng: np.random.Generator) -> Metrics:
        settings, logged = self.settings, []
        share = max(1 - self.steps / settings.decay_steps, _MIN_RATE_SHARE)
        self._optimiser.param_groups[0]["lr"] = share * settings.learning_rate
        for _ in range(settings.epochs):
            order = torch.from_numpy(rng.permutation(len(batch.busy))).to(self.device)
            for rows in order.chunk(settings.minibatches):
                minibatch = Batch(*(column[rows] for column in batch))
                loss, parts = losses(
                    self.network, minibatch, settings.clip_range, share * settings.entropy_weight
                )
                self._optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT_NORM)
                self._optimiser.step()
                logged.append(parts)
        return mean_losses(logged)
