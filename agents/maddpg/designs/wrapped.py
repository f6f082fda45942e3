"""Training inside a user's wrappers, which may change rewards, observations and actions.

The actor sees only what the wrappers pass on. The critic is central, so it also sees the task
inside them. A space that they keep is taken to keep its meaning.
"""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from haps_env.compute.arrays import Floats
from haps_env.config import Config
from haps_env.envs.results import Inside
from haps_env.step.scalars import BUSY, NUM_SCALARS, scalar_bounds

from ...training.wrapping import Wrapping
from ..replay import Round
from ..settings import Training
from . import make_actor, make_design
from .base import Actor, Design, View
from .networks import mlp
from .paper import DenseCritic
from .pooled_critic import NUM_LINK_FEATURES, PooledCritic, link_features
from .queues import QUEUE_REWARD_SCALE, QueueDesign
from .wrapped_actors import ExtendedActor, PlainActor, WrappedActor

_TASK = "task."  # starts the names of what the critic alone is shown
_WIDTH = 64


def actor_for(config: Config, training: Training, wrapping: Wrapping) -> Actor:
    """The actor that fits the spaces which the wrappers leave."""
    if not wrapping.changes_a_space:
        return make_actor(config, training)
    if training.extends_actor(wrapping):
        return ExtendedActor(make_actor(config, training), wrapping.appended)
    layout: Any = training.task.layout(config)
    observations, actions = layout.observation_space, layout.action_space
    shape = observations.shape if wrapping.observation_shape is None else wrapping.observation_shape
    low, high = actions.low, actions.high
    if wrapping.action_low is not None:
        low, high = np.array(wrapping.action_low), np.array(wrapping.action_high)
    return PlainActor(config, training, tuple(shape), low, high)


class _FittedQueueCritic(nn.Module):
    """`QueueCritic` for a reward that is not known. Its closed-form part is fitted to that reward.

    The features are the queue's, then any others, and last the beam's power over an equal share.
    """

    slopes: Tensor  # of the reward in the own bits, the own power, and the team's means of both

    def __init__(self, config: Config, num_features: int) -> None:
        super().__init__()
        self._power_weight = config.power_weight
        self.body = mlp(num_features - 1, _WIDTH, _WIDTH, 1, start_at_zero=True)
        self.pooled = PooledCritic(num_features - 1)
        self.register_buffer("slopes", torch.zeros(4))

    def fit(self, config: Config, rewards: Floats, infos: dict[str, Floats]) -> None:
        """Least squares on arrays [slot, environment, K]. Lost frames are left to the network."""
        sent, late = (infos[name] / config.offered_mbit for name in ("sent_mbit", "late_mbit"))
        own = [sent, infos["power_w"] / config.equal_share_w, late]
        team = [np.broadcast_to(term.mean(-1, keepdims=True), term.shape) for term in own]
        terms = np.stack([*own[:2], *team, late, np.ones_like(late)], axis=-1)
        slopes = np.linalg.lstsq(terms.reshape(rewards.size, -1), rewards.ravel())[0]
        self.slopes.copy_(torch.from_numpy(slopes[:4]))

    def forward(self, features: Tensor) -> Tensor:
        worth, rest, power = features[..., 0], features[..., 1:], features[..., -1]
        own = torch.stack([worth + self._power_weight * power, power], dim=-1)
        linear = own @ self.slopes[:2] + own.mean(-2, keepdim=True) @ self.slopes[2:]
        return QUEUE_REWARD_SCALE * linear + self.body(rest)[..., 0] + self.pooled(rest)


class WrappedDesign(Design):
    """No critic here has the environment's own reward built in."""

    def __init__(self, config: Config, training: Training, wrapping: Wrapping) -> None:
        self.config, self.training = config, training
        self._task = make_design(config, training)
        self.half_rate_updates = self._task.half_rate_updates
        self._knows_actions = wrapping.action_low is None
        self.actor = actor_for(config, training, wrapping)
        self.critic = self._make_critic()
        # It brings the wrappers' rewards to the spread of those that the defaults are made for.
        self.critic.register_buffer("reward_gain", torch.ones(()))
        if isinstance(self.actor, PlainActor) and self.actor.noise_size > 2 * config.num_antennas:
            warnings.warn(
                "the wrappers change a space of the full task, so a plain network must learn every "
                "antenna's weight, which it does poorly; train with neighbors, or only append to "
                "the observation",
                stacklevel=1,
            )

    @property
    def reward_scale(self) -> float:  # type: ignore[override]
        """What a reward is multiplied by in the critic's target."""
        return self._task.reward_scale * float(self.critic.get_buffer("reward_gain"))

    def _make_critic(self) -> nn.Module:
        config, actor = self.config, self.actor
        size = actor.standardise.size if isinstance(actor, WrappedActor) else 0
        if not self._knows_actions:
            return PooledCritic(size + 2 * (len(scalar_bounds(config)[0]) + actor.noise_size) + 1)
        size += self._task.num_features
        if isinstance(self._task, QueueDesign):
            return _FittedQueueCritic(config, size + NUM_LINK_FEATURES)
        dense = self.training.networks == "dense"
        return DenseCritic(config, size) if dense else PooledCritic(size)

    def calibrate(self, played: Round, infos: dict[str, Floats]) -> None:
        """Fits the scales to one round of the untrained actor, with its `Rollout.infos`."""
        if isinstance(self.actor, WrappedActor):
            observed = played.kept["observed"]
            slots = observed.reshape(-1, *observed.shape[2:])
            self.actor.standardise.fit(self.actor.view(slots)["unknown"])
        rewards = played.rewards.astype(float)
        own_spread, spread = infos["own_reward"].std(), rewards.std()
        gain = own_spread / spread if own_spread and spread else 1.0
        self.critic.get_buffer("reward_gain").fill_(gain)
        if isinstance(self.critic, _FittedQueueCritic):
            self.critic.fit(self.config, gain * rewards, infos)

    def keep(self, inside: Inside, observations: Floats) -> View:
        """`observations` are the wrappers' own."""
        if self._knows_actions:
            task = self._task.keep(inside, inside.observations)
        else:
            task = {"scalars": inside.info_state.scalars(self.config), "overlap": inside.reach**2}
        return {"observed": np.array(observations, np.float32), **_marked(task)}

    def view(self, kept: View) -> View:
        task = self._task.view(_of_task(kept)) if self._knows_actions else _of_task(kept)
        return {**self.actor.view(kept["observed"]), **_marked(task)}

    def features(self, view: View, controls: Tensor) -> Tensor:
        task, actor = _of_task(view), self.actor
        unknown = [actor.standardise(view["unknown"])] if isinstance(actor, WrappedActor) else []
        if not self._knows_actions:
            return torch.cat([*unknown, *_plain_features(task, controls)], dim=-1)
        actions = actor.actions(view, controls)
        own = self._task.action_features(task, actions)
        if not isinstance(self._task, QueueDesign):
            return torch.cat([*unknown, own], dim=-1)
        scalars = self._task.own_scalars(task)
        link_scalars, busy = scalars[..., -NUM_SCALARS:], scalars[..., BUSY]
        gate = actions[..., 0]
        overlap = self._task.beam_overlap(task, gate)
        link = link_features(self.config, link_scalars, overlap, busy, gate, task.get("owns"))
        return torch.cat([own, *unknown, link], dim=-1)


def _plain_features(task: View, controls: Tensor) -> list[Tensor]:
    """For actions of unknown meaning: a user's own, the others' by closeness, and its crowding."""
    own = torch.cat([task["scalars"], controls], dim=-1)
    others = task["overlap"].sqrt() @ own - own
    return [own, others, (task["overlap"].sum(-1, keepdim=True) - 1).clamp(min=0)]


def _marked(task: View) -> View:
    return {_TASK + name: values for name, values in task.items()}


def _of_task(view: View) -> View:
    return {name.removeprefix(_TASK): view[name] for name in view if name.startswith(_TASK)}
