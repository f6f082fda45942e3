"""The full task's actions, and what beams achieve on the true channel."""

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import Floats
from ..config import Config
from ..physics.knowledge import Truth
from ..physics.reward import Outcome, outcome
from ..simulation.beams import Beams, FullBeams
from ..simulation.information import InformationState, known_of
from ..step import reception
from ..step.beams import wanted_shares
from .action_checks import is_moderate


def agent_names(num_users: int) -> list[str]:
    """user_0, user_1, and so on."""
    return [f"user_{index}" for index in range(num_users)]


def action_space(size: int) -> Box:
    """One agent's continuous actions: `size` numbers from −1 to 1."""
    return Box(-1.0, 1.0, (size,), np.float32)


def as_beams(actions: Floats | Beams) -> Beams:
    """Full actions [..., K, 2M + 1] as beams. Refuses a NaN or an infinity."""
    return actions if isinstance(actions, Beams) else FullBeams(actions, is_moderate(actions))


def transmit(config: Config, truth: Truth, actions: Floats | Beams) -> Outcome:
    """What `actions` [environment, K, 2M + 1] achieve on one platform, at Shannon's rate."""
    beams, gain = as_beams(actions), truth.gain[None]
    true = beams.alignments(truth.fading)
    powers = reception.granted(config, np.ones(gain.shape, bool), beams.share, true)
    return outcome(config, reception.sinr(gain, true, powers, config.noise_w), powers.power_w[0])


def predict(config: Config, info_state: InformationState, beams: Beams) -> Outcome:
    """The outcome of `beams` with the paper's γ̄, which scores the estimate and not the link."""
    estimate = info_state.estimate_by_link
    known, assumed = known_of(info_state.fleet, estimate), beams.alignments(estimate.direction)
    share = wanted_shares(info_state.state, beams.share)
    powers = reception.granted(config, known.serves, share, assumed)
    sinr = reception.estimated_sinr(config, known, assumed, powers)
    return outcome(config, sinr, powers.power_w.sum(0))
