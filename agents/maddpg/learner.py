"""MADDPG's updates: TD targets, the deterministic policy gradient and Polyak averaging."""

from copy import deepcopy

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from haps_env.compute.arrays import Floats

from ..training.weights import as_arrays, load_arrays
from .designs.base import Design, View, as_tensors
from .replay import Draw, Replay

_MIN_RATE_SHARE = 0.1
_MAX_GRADIENT_NORM = 1.0


class Learner(nn.Module):
    """A design's actor and critic, with their targets and optimisers."""

    reward_offset: Tensor  # subtracted from every reward, so that values start near zero
    updates: Tensor

    def __init__(self, design: Design, device: torch.device) -> None:
        super().__init__()
        self.design, self.settings, self.device = design, design.training, device
        self.actor, self.critic = design.actor, design.critic
        self.target_actor = deepcopy(self.actor).requires_grad_(False)
        self.target_critic = deepcopy(self.critic).requires_grad_(False)
        self.register_buffer("reward_offset", torch.zeros(()))
        self.register_buffer("updates", torch.zeros((), dtype=torch.int64))
        self.to(device)
        self.optimisers = {
            name: torch.optim.Adam(getattr(self, name).parameters(), fused=True)
            for name in ("actor", "critic")
        }

    def update(self, replay: Replay, rng: np.random.Generator) -> dict[str, float]:
        """One step of the critic and, after the warm-up, one of the actor. Returns the losses."""
        settings = self.settings
        draw = replay.draw(rng, settings.batch_size)
        predicted = self.critic(self._tensor(replay.take("features", draw)))
        critic_loss = nn.functional.mse_loss(predicted, self.td_target(replay, draw))
        losses = {
            "loss/critic": self._descend("critic", critic_loss, settings.critic_learning_rate)
        }

        if self.updates >= settings.warmup_updates:
            view = self._view(replay.kept(replay.draw(rng, settings.actor_batch_size)))
            # Every actor follows the mean Q, since its interference lands in the others' rewards.
            actor_loss = -self.critic(self.design.features(view, self.actor(view))).mean()
            losses["loss/actor"] = self._descend("actor", actor_loss, settings.actor_learning_rate)

        if settings.discount:
            self._follow(self.target_actor, self.actor)
            self._follow(self.target_critic, self.critic)
        self.updates += 1
        return losses

    @torch.no_grad()
    def td_target(self, replay: Replay, draw: Draw) -> Tensor:
        """y = r + γ Q′(s′, μ′(o′)). Episodes end only by their time limit, so all bootstrap."""
        target = self._tensor(replay.take("rewards", draw)) - self.reward_offset
        target *= self.design.reward_scale
        if not self.settings.discount:
            return target
        view = self._view(replay.kept(draw, following=True))
        following = self.target_critic(self.design.features(view, self.target_actor(view)))
        return target + self.settings.discount * following

    def reset_targets(self) -> None:
        """Makes the targets copies of the online networks again, buffers included."""
        self.target_actor.load_state_dict(self.actor.state_dict())
        self.target_critic.load_state_dict(self.critic.state_dict())

    def _descend(self, name: str, loss: Tensor, first_rate: float) -> float:
        optimiser = self.optimisers[name]
        group = optimiser.param_groups[0]
        share = 1 / (1 + (int(self.updates) / self.design.half_rate_updates) ** 3)
        group["lr"] = first_rate * max(share, _MIN_RATE_SHARE)
        optimiser.zero_grad()
        loss.backward(inputs=group["params"])
        nn.utils.clip_grad_norm_(group["params"], _MAX_GRADIENT_NORM, foreach=True)
        optimiser.step()
        return loss.item()

    @torch.no_grad()
    def _follow(self, target: nn.Module, online: nn.Module) -> None:
        for slow, fast in zip(target.parameters(), online.parameters(), strict=True):
            slow.lerp_(fast, self.settings.polyak)

    def _tensor(self, values: Floats) -> Tensor:
        return torch.from_numpy(values).to(self.device)

    def _view(self, kept: View) -> View:
        return as_tensors(self.design.view(kept), self.device)

    def tensors(self) -> dict[str, NDArray]:
        """All weights and the optimisers' moments."""
        return as_arrays(self, self.optimisers)

    def restore(self, tensors: dict[str, NDArray]) -> None:
        """Takes back what `tensors` gave."""
        load_arrays(self, self.optimisers, tensors)
