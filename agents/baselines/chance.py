"""The paper's problem, solved on draws: the most energy efficiency, at a target for each outage.

Adam maximises the logarithm of the energy efficiency, less two penalties for each user. One is on
its worst draws, and is bounded, so that a hopeless user does not drain the rest. The other is on
its mean shortfall, and keeps such a user served. Fresh draws then decide who gets a promise.

Arrays are [platform, ...]. The constants were tuned on validation episodes.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from haps_env.compute.arrays import ArrayT, Bools, Complexes, Floats, energy, squared, unit
from haps_env.compute.memory import require_memory
from haps_env.compute.torch_state import torch_defaults
from haps_env.config import Config
from haps_env.physics import link
from haps_env.physics.belief import Belief
from haps_env.physics.covariance import tilt_directions
from haps_env.physics.reward import outcome

_STEPS = 60
_BATCHES = 8  # of draws, which the steps take in turn
_CHECKED_BATCHES = 16
_MIN_BATCH = 80
_OUTAGES_A_BATCH = 2  # a low target needs larger batches, or they would hold none
_TAIL = 1.5  # the mean log SINR of this many times the target's share of draws must meet the floor
_PROMISE_WEIGHT = 1.5  # the most that one promise may cost of the log efficiency, times K
_HALF_PENALTY_NATS = 0.4
_FIRST_SHARE = 0.3  # of the budget
_TURN_RATE, _POWER_RATE = 0.05, 0.1  # Adam's first steps, of a unit beam and of a log power


class Design(NamedTuple):
    """One slot's beams, by user."""

    direction: Complexes  # [K, M], unit
    power_w: Floats
    promised: Bools  # the user's outage probability is at most the target


def _sinr(amplitudes: ArrayT, noise: float) -> ArrayT:
    """[draw, K], from hₖᴴvⱼ [platform, draw, k, j]. Only its own platform sends a beam."""
    return link.sinr(squared(amplitudes.sum(0)), noise)


def _basis(belief: Belief) -> Complexes:
    """Orthonormal rows [R, M] that span the estimates and their tilts. No beam gains outside it."""
    direction = belief.estimate.direction
    tilts = tilt_directions(direction, belief.shape).reshape(-1, direction.shape[-1])
    return np.linalg.qr(np.concatenate([direction, tilts]).T)[0].T


def _whitening(draws: Complexes) -> Complexes:
    """T [platform, R, R] with TTᴴ = (I + Σₖ E hₖhₖᴴ)⁻¹, for `draws` [platform, draw, K, R].

    A step of z, in the beam Tz, then disturbs the users about equally in every direction.
    """
    rows = draws.reshape(len(draws), -1, draws.shape[-1]).astype(complex)
    values, vectors = np.linalg.eigh(rows.conj().mT @ rows / draws.shape[1])
    return (vectors / np.sqrt(1 + values.clip(0))[:, None]).astype(np.complex64)


def _objective(config: Config, sinr: Any, power_w: Any) -> Tensor:
    """For the draws' `sinr` [draw, K], and a `config` whose reward is the efficiency's part."""
    count = round(len(sinr) * config.outage_target * _TAIL)
    worst = sinr.topk(count, dim=0, largest=False).values
    short = (math.log(config.min_sinr + 1e-9) - (worst + 1e-9).log().mean(0)).clamp(min=0)
    broken = short / (short + _HALF_PENALTY_NATS)
    return outcome(config, sinr, power_w).reward.mean() - _PROMISE_WEIGHT * broken.mean()


@torch_defaults()
def _optimised(
    config: Config, batches: Sequence[Complexes], estimates: Complexes, owns: Bools
) -> Complexes:
    """Beams [platform, R, K] in √W, for draws with unit noise and `estimates` [platform, R, K].

    It starts from regularised zero-forcing, with the whole covariance in the regulariser.
    """
    config = config.replace(qos_weight=1, power_weight=0, ee_reference_mbit_j=1e-6)
    share = _FIRST_SHARE * config.num_platforms / config.num_users
    whitening = _whitening(batches[0] * math.sqrt(share * config.max_power_w))
    start = unit((whitening.conj().mT @ estimates).mT).mT
    turns = torch.tensor(start, dtype=torch.complex64, requires_grad=True)
    log_share = torch.full((config.num_users,), math.log(share), requires_grad=True)
    rates = {turns: _TURN_RATE / math.sqrt(turns.shape[1]), log_share: _POWER_RATE}
    groups = [{"params": [values], "lr": rate} for values, rate in rates.items()]
    optimiser = torch.optim.Adam(groups, betas=(0.8, 0.95))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, _STEPS)

    def beams() -> tuple[Tensor, Tensor]:
        serves, directions = torch.from_numpy(owns), torch.from_numpy(whitening) @ turns
        power_w = link.granted_powers(config, log_share.exp() * serves).sum(0)
        scale = link.beam_scale(power_w, squared(directions).sum(1)).sqrt() * serves
        return directions * scale[:, None], power_w

    for step in range(_STEPS):
        (weights, power_w), draws = beams(), torch.from_numpy(batches[step % len(batches)])
        amplitudes = (draws.flatten(1, 2) @ weights).unflatten(1, draws.shape[1:3])
        optimiser.zero_grad()
        (-_objective(config, _sinr(amplitudes, 1.0), power_w)).backward()
        optimiser.step()
        schedule.step()
    return beams()[0].detach().numpy()


def design(
    config: Config, beliefs: Sequence[Belief], owns: Bools, rng: np.random.Generator
) -> Design:
    """For one slot, from each platform's belief about all users, and whom it `owns`."""
    size = max(_MIN_BATCH, math.ceil(_OUTAGES_A_BATCH / config.outage_target))
    bases = np.stack([_basis(belief) for belief in beliefs])
    entries = size * owns.size * (_BATCHES * bases.shape[1] + 8 * config.num_users)
    require_memory(8 * entries, "the draws for this outage_target", "num_users")

    def received(beams: Complexes) -> Complexes:
        """Fresh draws of hₖᴴv [platform, draw, K, beam], for `beams` [platform, beam, M]."""
        return np.stack([it.draws(size, rng, own) for it, own in zip(beliefs, beams, strict=True)])

    batches = [received(bases) / math.sqrt(config.noise_w) for _ in range(_BATCHES)]
    estimates = bases.conj() @ np.stack([belief.estimate.direction for belief in beliefs]).mT
    beams = _optimised(config, batches, estimates, owns).mT @ bases
    sinr = np.concatenate([_sinr(received(beams), config.noise_w) for _ in range(_CHECKED_BATCHES)])
    # The true channel is one more draw, which might have failed too.
    promised = ((sinr < config.min_sinr).sum(0) + 1) / (len(sinr) + 1) <= config.outage_target
    return Design(unit(beams.sum(0)).astype(np.complex64), energy(beams.sum(0)), promised)
