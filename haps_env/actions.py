"""The full task's actions, and what beams achieve on the true channel."""

import numpy as np
from gymnasium.spaces import Box

from .action_checks import check_action, check_actions, is_moderate, shaped_actions, stack_actions
from .arrays import Bools, Complexes, Floats
from .beams import Beams, FullBeams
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


def _radiated(
    config: Config, channel: Complexes, actions: Floats | Beams, busy: Bools | None
) -> tuple[Floats, Floats, Floats]:
    """|hₖᴴdⱼ|², pⱼ / ‖dⱼ‖² and pⱼ. A beam is off where `busy` is false."""
    beams = as_beams(actions)
    overlap, size, all_lit = beams.alignments(channel)
    share = beams.share if busy is None else beams.share * busy
    return overlap, *link.share_scales(config, share, size, all_lit)


def transmit(
    config: Config, truth: Truth, actions: Floats | Beams, busy: Bools | None = None
) -> Outcome:
    """What `actions` [..., K, 2M + 1] achieve on the true channel. Refuses a NaN or an infinity."""
    overlap, scale, power_w = _radiated(config, truth.fading, actions, busy)
    return outcome(config, link.sinr(overlap, config.noise_w / truth.gain, scale), power_w)


def predict(
    config: Config, estimate: Estimate, actions: Floats | Beams, busy: Bools | None = None
) -> Outcome:
    """The outcome with the paper's γ̄, which scores the estimate and not the link."""
    overlap, scale, power_w = _radiated(config, estimate.direction, actions, busy)
    cross = overlap * scale[..., None, :]
    sinr = link.estimated_sinr(config, cross, power_w, estimate.gain, estimate.error)
    return outcome(config, sinr, power_w)
