"""Each user's SINR: the true one, the one that its platform expects, and the paper's estimate.

The platforms meet here, since a user receives the beams of them all.
"""

from typing import NamedTuple

from ..compute.arrays import Bools, Floats
from ..config import Config
from ..physics import link
from .beams import Alignments, granted_w
from .record import Known


class Powers(NamedTuple):
    """Of each beam: [platform, environment, K], with zeros for the other platforms' beams."""

    power_w: Floats
    scale: Floats  # pⱼ / ‖dⱼ‖²


def granted(config: Config, serves: Bools, share: Floats, beams: Alignments) -> Powers:
    """For beams that ask for `share` [environment, K] of their platform's budget."""
    power_w = granted_w(config, serves, share * (beams.size > 0))
    return Powers(power_w, link.beam_scale(power_w, beams.size))


def sinr(gain: Floats, beams: Alignments, powers: Powers, noise_w: Floats | float) -> Floats:
    """By user, over links that have this `gain` [platform, environment, K]."""
    signal, interference = link.signal_and_interference(beams.overlap, powers.scale)
    return (gain * signal).sum(0) / ((gain * interference).sum(0) + noise_w)


def expected_sinr(config: Config, known: Known, assumed: Alignments, powers: Powers) -> Floats:
    """A platform expects only its own beams, so its margins must absorb those of the others."""
    power_w, scale = powers
    each = link.expected_sinr(config, assumed.overlap, scale, power_w, known.gain, known.error)
    return each.sum(0)  # only a user's own platform expects a signal


def estimated_sinr(config: Config, known: Known, assumed: Alignments, powers: Powers) -> Floats:
    """The paper's γ̄, which scores the estimate and not the link."""
    cross = assumed.overlap * powers.scale[..., None, :]
    leak_w = known.gain * link.leak_w(config, cross, powers.power_w, known.error)
    return sinr(known.gain, assumed, powers, config.noise_w + leak_w.sum(0))
