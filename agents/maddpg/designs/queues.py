"""For `actions="power"` with traffic: the gate's actor, and a critic that knows the queues."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from haps_env.config import MAX_MARGIN_DB, Config
from haps_env.physics import link, mcs
from haps_env.physics.reward import power_cost
from haps_env.step import scalars as layout
from haps_env.step.queues import sendable
from haps_env.tasks.observations import gain_of

from .base import View
from .networks import mlp
from .pooled_critic import beam_scales
from .power import PowerDesign

_WIDTH = 64
QUEUE_REWARD_SCALE = 0.1  # a lost frame costs about 70
_MARGIN_SCALE = 4.0  # the observed margin is over 20 dB, and mostly within 5 dB
_SINR_DOUBT_DB = 1.0  # how far a true SINR lies from the expected one, near the lowest scheme


class QueueFeatures(NamedTuple):
    """A user's slot if the observed directions were right. Each is [..., K].

    Bits are counted in what a user is offered in a slot, unless the name says frames.
    """

    worth: Tensor  # if no frame is lost: the slot's reward, and the discounted bits that are left
    busy: Tensor
    slots_left: Tensor
    needed_rate: Tensor
    spare_rate: Tensor  # tanh of the link's rate less the needed one
    log_snr: Tensor
    crowding: Tensor  # Σⱼ≠ₖ |ĝₖᴴĝⱼ|²
    frames_left: Tensor
    unfinished: Tensor  # tanh of the bits that are left
    needed_rate_after: Tensor
    # The last three again, summed over the other users and weighted by their closeness.
    others_frames_left: Tensor
    others_unfinished: Tensor
    others_needed_rate_after: Tensor


class AdaptationFeatures(NamedTuple):
    """What follows `QueueFeatures` with link adaptation. Each is [..., K]."""

    margin: Tensor
    last_block_lost: Tensor
    too_weak: Tensor  # the chance that even the lowest scheme fails, which raises the margin
    error: Tensor  # tr C
    previous_sinr: Tensor
    rician: Tensor


def _smooth_efficiency_bps_hz(sinr_db: Tensor) -> Tensor:
    """The efficiency of the scheme chosen for `sinr_db`, on lines through the steps' middles."""
    upper_db = np.append(mcs.THRESHOLD_DB[1:], mcs.THRESHOLD_DB[-1])
    middles_db = sinr_db.new_tensor((mcs.THRESHOLD_DB + upper_db) / 2)
    efficiencies = sinr_db.new_tensor(mcs.EFFICIENCY_BPS_HZ)
    below = torch.bucketize(sinr_db.detach(), middles_db[1:-1])
    along = (sinr_db - middles_db[below]) / middles_db.diff()[below]
    return efficiencies[below] + along.clamp(0, 1) * efficiencies.diff()[below]


def expected_blocks(
    config: Config, scalars: Tensor, overlap: Tensor, power_w: Tensor
) -> tuple[Tensor, Tensor]:
    """With link adaptation: each block's rate in Mbit/s, and the chance that it is strong enough
    for the lowest scheme. Both are [..., K], and differentiable in `power_w`.
    """
    gain, error = gain_of(config, scalars), scalars[..., layout.TRACE]
    sinr = link.expected_sinr(config, overlap, power_w, power_w, gain, error)
    sinr_db = (sinr + 1e-9).log() * (10 / math.log(10))
    efficiency = _smooth_efficiency_bps_hz(sinr_db - scalars[..., layout.MARGIN] * MAX_MARGIN_DB)
    strong_enough = ((sinr_db - mcs.THRESHOLD_DB[0]) / _SINR_DOUBT_DB).sigmoid()
    return config.data_bandwidth_mhz * efficiency, strong_enough


def queue_features(
    config: Config,
    discount: float,
    scalars: Tensor,
    overlap: Tensor,
    gate: Tensor,
    beam_overlap: Tensor | None = None,
    owns: Tensor | None = None,
) -> Tensor:
    """`QueueFeatures`, and with link adaptation `AdaptationFeatures`, as [..., K, features].

    Args:
        config: settings with traffic.
        discount: of the next slot's value.
        scalars: each user's own, [..., K, size].
        overlap: |ĝₖᴴĝⱼ|², [..., K, K].
        gate: [..., K]. The features are differentiable in it.
        beam_overlap: |ĝₖᴴvⱼ|², if the unit beams vⱼ are not the directions ĝⱼ.
        owns: with several platforms, whether each serves each user, [..., P, K].
    """
    beam_overlap = overlap if beam_overlap is None else beam_overlap
    busy, error = scalars[..., layout.BUSY], scalars[..., layout.TRACE]
    power_w = beam_scales(config, gate, busy, owns)[1]
    arrives: Tensor | float = 1.0
    adaptation: tuple[Tensor, ...] = ()
    if config.has_link_adaptation:
        rate_mbps, strong_enough = expected_blocks(config, scalars, beam_overlap, power_w)
        arrives = (1 - mcs.TARGET_BLER) * strong_enough
        adaptation = AdaptationFeatures(
            margin=scalars[..., layout.MARGIN] * _MARGIN_SCALE,
            last_block_lost=scalars[..., layout.LAST_BLOCK_LOST],
            too_weak=busy * (1 - strong_enough),
            error=error,
            previous_sinr=scalars[..., layout.PREVIOUS_SINR],
            rician=scalars[..., layout.RICIAN],
        )
    else:
        cross = beam_overlap * power_w[..., None, :]
        sinr = link.estimated_sinr(config, cross, power_w, gain_of(config, scalars), error)
        rate_mbps = link.rate_mbps(config, sinr)

    frame = config.frame_mbit / config.offered_mbit
    capacity = rate_mbps * (config.slot_s / config.offered_mbit)
    backlog, needed = scalars[..., layout.BACKLOG] * frame, scalars[..., layout.NEEDED_RATE].expm1()
    sent = arrives * sendable(capacity, backlog)
    left = backlog - sent
    slots_after = (scalars[..., layout.SLOTS_LEFT] * config.deadline_slots - 1).clamp(min=0.25)
    needed_after = sendable(needed + (needed - sent) / slots_after, left / slots_after.clamp(max=1))
    leftovers = torch.stack([left / frame, left.tanh(), needed_after.clamp(min=0).log1p()], dim=-1)
    others = overlap.sqrt() @ leftovers - leftovers
    queue = QueueFeatures(
        worth=sent + discount * left - power_cost(config, power_w),
        busy=busy,
        slots_left=scalars[..., layout.SLOTS_LEFT],
        needed_rate=scalars[..., layout.NEEDED_RATE],
        spare_rate=(arrives * capacity - needed).tanh(),
        log_snr=scalars[..., layout.GAIN],
        crowding=overlap.sum(-1) - 1,
        frames_left=leftovers[..., 0],
        unfinished=leftovers[..., 1],
        needed_rate_after=leftovers[..., 2],
        others_frames_left=others[..., 0],
        others_unfinished=others[..., 1],
        others_needed_rate_after=others[..., 2],
    )
    return torch.stack([*queue, *adaptation], dim=-1)


def num_queue_features(config: Config) -> int:
    """The size of the last axis of `queue_features`."""
    adaptation = AdaptationFeatures._fields if config.has_link_adaptation else ()
    return len(QueueFeatures._fields + adaptation)


class QueueCritic(nn.Module):
    """Shared by all agents. It is central through its features, which hold all users' gates.

    It learns only what the slot's worth leaves out. Sending now or later differ by a few percent
    of what is sent, and a network that learns both terms gets that difference wrong.
    """

    def __init__(self, num_features: int = len(QueueFeatures._fields)) -> None:
        super().__init__()
        self.body = mlp(num_features - 1, _WIDTH, _WIDTH, 1, start_at_zero=True)

    def forward(self, features: Tensor) -> Tensor:
        worth, rest = features[..., 0], features[..., 1:]
        return QUEUE_REWARD_SCALE * worth + self.body(rest)[..., 0]


class QueueDesign(PowerDesign):
    """For `actions="power"` with traffic."""

    half_rate_updates = 4000
    reward_scale = QUEUE_REWARD_SCALE

    @property
    def num_features(self) -> int:
        return num_queue_features(self.config)

    def _make_critic(self) -> nn.Module:
        return QueueCritic(self.num_features)

    def features(self, view: View, controls: Tensor) -> Tensor:
        own, discount = self.own_scalars(view), self.training.discount
        gate = controls[..., 0]
        beams = self.beam_overlap(view, gate)
        return queue_features(
            self.config, discount, own, view["overlap"], gate, beams, view.get("owns")
        )
