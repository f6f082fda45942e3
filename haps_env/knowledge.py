"""What the platform knows, and what is true: two types, so that one cannot pass for the other."""

from typing import NamedTuple

import numpy as np

from .arrays import Array


class Knowledge(NamedTuple):
    """Every field has the leading axes [environment, user]."""

    report: Array  # complex [..., M]: the last report that arrived, unit norm
    cosines: Array  # [..., 2]: the platform's idea of the direction, with its pointing error
    gain: Array  # E‖h‖², linear
    rician: Array  # κ, linear
    correlation: Array  # α, the scatter's correlation over one slot
    drift_rad: Array  # the most that the direction can move in one slot
    age_slots: Array  # how old the report is


class Estimate(NamedTuple):
    """A view of each user's channel that beams can be designed on."""

    direction: Array  # complex [..., M], unit norm
    error: Array  # [...]: the expected squared size of the direction's error, tr C
    gain: Array  # [...]: ‖h‖², as far as it is known


class Truth(NamedTuple):
    fading: Array  # complex [environment, user, M], with E‖·‖² = 1
    gain: Array  # [environment, user]
    cosines: Array  # [environment, user, 2]

    def channel(self) -> Array:
        """h in physical units."""
        return self.fading * np.sqrt(self.gain).astype(np.float32)[..., None]
