"""The networks for `actions="power"`: an agent chooses the gate of a beam that is fixed."""

import numpy as np
import torch
from torch import Tensor, nn

from haps_env import observations as layout
from haps_env.arrays import Floats
from haps_env.compact import PowerTask
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.reward import power_cost
from haps_env.queues import sendable
from haps_env.traffic import frame_mbit

from .actors import Actor, View
from .layers import mlp
from .settings import Training

_WIDTH = 64
_NUM_QUEUE_FEATURES = 13
QUEUE_REWARD_SCALE = 0.1  # a lost frame costs about 70


class GateActor(Actor):
    """Shared by all agents: a plain network from the observation to the gate."""

    noise_size = 1

    def __init__(self, config: Config, training: Training) -> None:
        super().__init__(config, training)
        (size,) = PowerTask(config, training.neighbors or 0).observation_space.shape
        self.own_size = len(layout.scalar_bounds(config)[0])
        self.body = mlp(size, _WIDTH, _WIDTH, 1, start_at_zero=True)

    def view(self, observations: Floats) -> View:
        visible = np.array(observations)
        visible[..., self.own_size + layout.TRACE] *= self.settings.uncertainty
        return {"observations": visible}

    def forward(self, view: View, noise: Tensor | float = 0.0) -> Tensor:
        return (torch.tanh(self.body(view["observations"])) + noise).clamp(-1, 1)


def queue_features(
    config: Config, discount: float, scalars: Tensor, overlap: Tensor, gate: Tensor
) -> Tensor:
    """What the slot would leave of each queue if the observed directions were right.

    `overlap` is |ĝₖᴴĝⱼ|². The features [..., K, 13] are differentiable in the gates. The first is
    the slot's worth if no frame is lost: its reward, and the discounted bits that are left.
    """
    busy, gain = scalars[..., layout.BUSY], layout.gain_of(config, scalars)
    power_w = link.beam_powers(config, gate, busy)
    cross = overlap * power_w[..., None, :]
    sinr = link.estimated_sinr(config, cross, power_w, gain, scalars[..., layout.TRACE])

    # From here on, bits are counted in what a user is offered in a slot.
    frame = frame_mbit(config) / config.offered_mbit
    capacity = link.rate_mbps(config, sinr) * (config.slot_s / config.offered_mbit)
    backlog, needed = scalars[..., layout.BACKLOG] * frame, scalars[..., layout.NEEDED_RATE].expm1()
    sent = sendable(capacity, backlog)
    left = backlog - sent
    slots_after = (scalars[..., layout.SLOTS_LEFT] * config.deadline_slots - 1).clamp(min=0.25)
    needed_after = sendable(needed + (needed - sent) / slots_after, left / slots_after.clamp(max=1))
    worth = sent + discount * left - power_cost(config, power_w)
    leftovers = torch.stack([left / frame, left.tanh(), needed_after.clamp(min=0).log1p()], dim=-1)
    others = overlap.sqrt() @ leftovers - leftovers
    link_now = [(capacity - needed).tanh(), scalars[..., layout.GAIN], overlap.sum(-1) - 1]
    queue = [busy, scalars[..., layout.SLOTS_LEFT], scalars[..., layout.NEEDED_RATE]]
    return torch.cat([torch.stack([worth, *queue, *link_now], dim=-1), leftovers, others], dim=-1)


class QueueCritic(nn.Module):
    """Shared by all agents. It is central through its features, which hold all users' gates.

    It learns only what the slot's worth leaves out. Sending now or later differ by a few percent
    of what is sent, and a network that learns both terms gets that difference wrong.
    """

    def __init__(self) -> None:
        super().__init__()
        self.body = mlp(_NUM_QUEUE_FEATURES - 1, _WIDTH, _WIDTH, 1, start_at_zero=True)

    def forward(self, features: Tensor) -> Tensor:
        return QUEUE_REWARD_SCALE * features[..., 0] + self.body(features[..., 1:])[..., 0]
