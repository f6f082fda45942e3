"""The full task's actions, and what beams achieve on the true channel."""

import numpy as np
from gymnasium.spaces import Box

from ..config import Config
from ..physics.fleet import ONE_PLATFORM, Fleet
from ..physics.knowledge import Estimate, Truth
from ..physics.reward import Outcome
from ..simulation.beams import Beams, FullBeams
from ..simulation.transmission import on_estimate, on_true_channel
from ..support.arrays import Bools, Floats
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


def transmit(
    config: Config, truth: Truth, actions: Floats | Beams, busy: Bools | None = None
) -> Outcome:
    """What `actions` [..., K, 2M + 1] achieve on the true channel. Refuses a NaN or an infinity."""
    return on_true_channel(config, truth, as_beams(actions), busy)


def predict(
    config: Config,
    estimate: Estimate,
    actions: Floats | Beams,
    busy: Bools | None = None,
    fleet: Fleet = ONE_PLATFORM,
) -> Outcome:
    """The outcome of `actions` [..., K, 2M + 1] with the paper's γ̄, which scores the estimate."""
    return on_estimate(config, estimate, as_beams(actions), busy, fleet)
