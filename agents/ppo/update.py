"""PPO's arithmetic: advantages, the credit that agents share, and the clipped loss."""

from typing import NamedTuple

import torch
from torch import Tensor

from .network import GraphNetwork

_VALUE_WEIGHT = 0.5
_MOST_LOG_RATIO = 20.0  # a normal draw far from a moved mean would overflow


class Batch(NamedTuple):
    """Each is [row, K, ...]. A row is one slot's whole graph."""

    observations: Tensor
    drawn: Tensor
    log_probabilities: Tensor
    advantages: Tensor
    returns: Tensor
    busy: Tensor  # 1 where the agent's action counts, and else 0


def own_advantages(rewards: Tensor, values: Tensor, discount: float, gae_lambda: float) -> Tensor:
    """Generalised advantage estimation, along the first axis. `values` has one more slot."""
    advantages = rewards + discount * values[1:] - values[:-1]
    for slot in reversed(range(len(advantages) - 1)):
        advantages[slot] += discount * gae_lambda * advantages[slot + 1]
    return advantages


def shared_advantages(
    advantages: Tensor, closeness: Tensor, busy: Tensor, distant_credit: float
) -> Tensor:
    """What each actor follows: all users' advantages, weighted by closeness and standardised.

    With only its own, an agent would ignore the harm that its beam does. With the plain team mean,
    the luck of distant users would drown the effect of its action. Idle users count too, since
    a frame that is sent slowly is still in the way when theirs arrive.
    """
    weights = distant_credit + (1 - distant_credit) * closeness
    shared = (weights @ advantages[..., None])[..., 0]
    centred = shared - _mean_where(busy, shared)
    return centred / (_mean_where(busy, centred.square()).sqrt() + 1e-8)


def losses(
    network: GraphNetwork, batch: Batch, clip_range: float, entropy_weight: float
) -> tuple[Tensor, dict[str, float]]:
    """The loss to descend, and its parts for the logs."""
    outputs, values = network(batch.observations)
    log_probabilities, entropies = network.choice.judge(outputs, batch.drawn)
    ratio = (log_probabilities - batch.log_probabilities).clamp(max=_MOST_LOG_RATIO).exp()
    clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
    gain = torch.min(ratio * batch.advantages, clipped * batch.advantages)
    # An idle user's beam is off whatever its agent chooses, so there is nothing to learn from it.
    actor, entropy = -_mean_where(batch.busy, gain), _mean_where(batch.busy, entropies)
    critic = (values - batch.returns).square().mean()
    parts = {"loss/actor": actor, "loss/critic": critic, "train/entropy": entropy}
    total = actor - entropy_weight * entropy + _VALUE_WEIGHT * critic
    return total, dict(zip(parts, torch.stack([*parts.values()]).tolist(), strict=True))


def _mean_where(busy: Tensor, values: Tensor) -> Tensor:
    return (values * busy).sum() / busy.sum().clamp(min=1)
