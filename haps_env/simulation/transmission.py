"""What one slot's beams achieve: on the true channel, and on an estimate of it."""

from ..config import Config
from ..physics import link
from ..physics.knowledge import Estimate, Truth
from ..physics.reward import Outcome, outcome
from ..support.arrays import Bools, Floats
from ..support.threads import ONE_THREAD, Threads
from .beams import Alignments, Beams
from .link_adaptation import Blocks, LinkAdaptation


def on_true_channel(
    config: Config, truth: Truth, beams: Beams, busy: Bools | None, threads: Threads = ONE_THREAD
) -> Outcome:
    """The outcome [environment, K] at Shannon's rate. A beam is off where it is not `busy`."""
    aligned, share = beams.alignments(truth.fading, threads), _asked_shares(beams, busy)
    if share.shape[:-1] != (1,):
        return _achieved(config, truth.gain, aligned, share)
    # For one environment, NumPy takes sums over users much faster as scalars.
    alone = Alignments(aligned.overlap[0], aligned.size[0], aligned.all_lit)
    achieved = _achieved(config, truth.gain[0], alone, share[0])
    return Outcome._make([values[None] for values in achieved])


def on_estimate(config: Config, estimate: Estimate, beams: Beams, busy: Bools | None) -> Outcome:
    """The outcome [environment, K] with the paper's γ̄, which scores the estimate, not the link."""
    overlap, size, all_lit = beams.alignments(estimate.direction)
    scale, power_w = link.share_scales(config, _asked_shares(beams, busy), size, all_lit)
    cross = overlap * scale[..., None, :]
    sinr = link.estimated_sinr(config, cross, power_w, estimate.gain, estimate.error)
    return outcome(config, sinr, power_w)


def with_link_adaptation(
    config: Config,
    truth: Truth,
    estimate: Estimate,
    beams: Beams,
    busy: Bools | None,
    adaptation: LinkAdaptation,
    chance: Floats,
    threads: Threads,
) -> tuple[Outcome, Blocks]:
    """The outcome [environment, K] when the schemes are chosen on `estimate`."""
    overlap, size, all_lit = beams.alignments(truth.fading, threads, estimate.direction)
    true_overlap, assumed_overlap = overlap[:, : config.num_users], overlap[:, config.num_users :]
    scale, power_w = link.share_scales(config, _asked_shares(beams, busy), size, all_lit)

    expected_sinr = link.expected_sinr(
        config, assumed_overlap, scale, power_w, estimate.gain, estimate.error
    )
    chosen = adaptation.choose(expected_sinr, power_w)

    true_sinr = link.sinr(true_overlap, config.noise_w / truth.gain, scale)
    blocks = adaptation.send(chosen, true_sinr, chance)
    return outcome(config, true_sinr, power_w, blocks.rate_mbps(config)), blocks


def _asked_shares(beams: Beams, busy: Bools | None) -> Floats:
    return beams.share if busy is None else beams.share * busy


def _achieved(config: Config, gain: Floats, aligned: Alignments, share: Floats) -> Outcome:
    scale, power_w = link.share_scales(config, share, aligned.size, aligned.all_lit)
    return outcome(config, link.sinr(aligned.overlap, config.noise_w / gain, scale), power_w)
