"""What one slot's beams achieve: on the true channel, and on an estimate of it.

Channels and estimates are by link. The platforms meet in one table: the power in W that each user
receives of each beam, [environment, user, beam].
"""

from typing import NamedTuple

import numpy as np

from ..config import Config
from ..physics import link
from ..physics.fleet import ONE_PLATFORM, Fleet
from ..physics.knowledge import Estimate, Truth
from ..physics.reward import Outcome, outcome
from ..support.arrays import Bools, Complexes, Floats
from ..support.threads import ONE_THREAD, Threads
from .beams import Alignments, Beams
from .link_adaptation import Blocks, LinkAdaptation


class _Sent(NamedTuple):
    """By link. Each platform keeps to its own budget, and gives the others' beams no power."""

    overlap: Floats  # [..., k, j]: |hₖᴴdⱼ|²
    scale: Floats  # [..., j]: pⱼ / ‖dⱼ‖²
    power_w: Floats  # [..., j]


def on_true_channel(
    config: Config,
    truth: Truth,
    beams: Beams,
    busy: Bools | None,
    threads: Threads = ONE_THREAD,
    fleet: Fleet = ONE_PLATFORM,
) -> Outcome:
    """The outcome [environment, K] at Shannon's rate. A beam is off where it is not `busy`."""
    aligned, share = _alignments(fleet, beams, truth.fading, threads), _asked(fleet, beams, busy)
    if share.shape[:-1] != (1,):
        return _achieved(config, fleet, truth.gain, _sent(config, aligned, share))
    # For one environment, NumPy takes sums over users much faster as scalars.
    alone = Alignments(aligned.overlap[0], aligned.size[0], aligned.all_lit)
    achieved = _achieved(config, fleet, truth.gain[0], _sent(config, alone, share[0]))
    return Outcome._make([values[None] for values in achieved])


def on_estimate(
    config: Config,
    estimate: Estimate,
    beams: Beams,
    busy: Bools | None,
    fleet: Fleet = ONE_PLATFORM,
) -> Outcome:
    """The outcome [environment, K] with the paper's γ̄, which scores the estimate, not the link."""
    sent = _sent(config, _alignments(fleet, beams, estimate.direction), _asked(fleet, beams, busy))
    cross = sent.overlap * sent.scale[..., None, :]
    leak_w = estimate.gain * link.leak_w(config, cross, sent.power_w, estimate.error)
    sinr = _sinr(fleet, estimate.gain, sent, config.noise_w + fleet.total(leak_w))
    return outcome(config, sinr, fleet.total(sent.power_w))


def with_link_adaptation(
    config: Config,
    truth: Truth,
    estimate: Estimate,
    beams: Beams,
    busy: Bools | None,
    adaptation: LinkAdaptation,
    chance: Floats,
    threads: Threads,
    fleet: Fleet = ONE_PLATFORM,
) -> tuple[Outcome, Blocks]:
    """The outcome [environment, K] when the schemes are chosen on `estimate`.

    A platform expects only its own beams, so its margins must absorb those of the others.
    """
    aligned = _alignments(fleet, beams, truth.fading, threads, estimate.direction)
    sent = _sent(config, aligned, _asked(fleet, beams, busy))
    true_overlap, assumed_overlap = np.split(sent.overlap, 2, axis=1)
    power_w = fleet.total(sent.power_w)

    expected_sinr = link.expected_sinr(
        config, assumed_overlap, sent.scale, sent.power_w, estimate.gain, estimate.error
    )
    chosen = adaptation.choose(fleet.own(expected_sinr), power_w)

    true_sinr = _sinr(fleet, truth.gain, sent._replace(overlap=true_overlap), config.noise_w)
    blocks = adaptation.send(chosen, true_sinr, chance)
    return outcome(config, true_sinr, power_w, blocks.rate_mbps(config)), blocks


def _alignments(
    fleet: Fleet,
    beams: Beams,
    channel: Complexes,
    threads: Threads = ONE_THREAD,
    estimate: Complexes | None = None,
) -> Alignments:
    """`Beams.alignments` by link, as if every platform sent every beam."""
    if fleet.size == 1:
        return beams.alignments(channel, threads, estimate)
    estimates = [None] * fleet.size if estimate is None else fleet.each(estimate)
    overlaps, sizes, all_lit = zip(
        *map(beams.alignments, fleet.each(channel), [threads] * fleet.size, estimates), strict=True
    )
    return Alignments(np.concatenate(overlaps), np.concatenate(sizes), all(all_lit))


def _asked(fleet: Fleet, beams: Beams, busy: Bools | None) -> Floats:
    return fleet.to_owners(beams.share if busy is None else beams.share * busy)


def _sent(config: Config, aligned: Alignments, share: Floats) -> _Sent:
    return _Sent(aligned.overlap, *link.share_scales(config, share, aligned.size, aligned.all_lit))


def _sinr(fleet: Fleet, gain: Floats, sent: _Sent, noise_w: Floats | float) -> Floats:
    return link.sinr(fleet.total(link.received_w(gain, sent.overlap, sent.scale)), noise_w)


def _achieved(config: Config, fleet: Fleet, gain: Floats, sent: _Sent) -> Outcome:
    return outcome(config, _sinr(fleet, gain, sent, config.noise_w), fleet.total(sent.power_w))
