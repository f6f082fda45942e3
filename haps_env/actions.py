"""The full task's actions, and what beams achieve on the true channel."""

import numpy as np
from gymnasium.spaces import Box

from .action_checks import check_action, check_actions, is_moderate, shaped_actions, stack_actions
from .arrays import Bools, Complexes, Floats
from .beams import Alignments, Beams, FullBeams
from .config import Config
from .knowledge import Estimate, Truth
from .physics import link
from .physics.reward import Outcome, outcome

__all__ = [
    "action_space",
    "agent_names",
    "as_beams",
    "check_action",
    "check_actions",
    "predict",
    "shaped_actions",
    "stack_actions",
    "transmit",
]


def agent_names(num_users: int) -> list[str]:
    return [f"user_{index}" for index in range(num_users)]


def action_space(size: int) -> Box:
    return Box(-1.0, 1.0, (size,), np.float32)


def as_beams(actions: Floats | Beams) -> Beams:
    """Full actions [..., K, 2M + 1] as beams. Refuses a NaN or an infinity."""
    return actions if isinstance(actions, Beams) else FullBeams(actions, is_moderate(actions))


def _asked(
    channel: Complexes, actions: Floats | Beams, busy: Bools | None
) -> tuple[Alignments, Floats]:
    """The beams' alignments with `channel`, and their shares. One is off where not `busy`."""
    beams = as_beams(actions)
    return beams.alignments(channel), beams.share if busy is None else beams.share * busy


def _achieved(config: Config, gain: Floats, aligned: Alignments, share: Floats) -> Outcome:
    scale, power_w = link.share_scales(config, share, aligned.size, aligned.all_lit)
    return outcome(config, link.sinr(aligned.overlap, config.noise_w / gain, scale), power_w)


def transmit(
    config: Config, truth: Truth, actions: Floats | Beams, busy: Bools | None = None
) -> Outcome:
    """What `actions` [..., K, 2M + 1] achieve on the true channel. Refuses a NaN or an infinity."""
    aligned, share = _asked(truth.fading, actions, busy)
    if share.shape[:-1] != (1,):
        return _achieved(config, truth.gain, aligned, share)
    # For one environment, NumPy takes sums over users much faster as scalars.
    alone = Alignments(aligned.overlap[0], aligned.size[0], aligned.all_lit)
    return Outcome._make([it[None] for it in _achieved(config, truth.gain[0], alone, share[0])])


def predict(
    config: Config, estimate: Estimate, actions: Floats | Beams, busy: Bools | None = None
) -> Outcome:
    """The outcome with the paper's γ̄, which scores the estimate and not the link."""
    (overlap, size, all_lit), share = _asked(estimate.direction, actions, busy)
    scale, power_w = link.share_scales(config, share, size, all_lit)
    cross = overlap * scale[..., None, :]
    sinr = link.estimated_sinr(config, cross, power_w, estimate.gain, estimate.error)
    return outcome(config, sinr, power_w)
