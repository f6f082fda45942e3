"""What the platform knows, and what is true: two types, so that one cannot pass for the other."""

from typing import NamedTuple, Self

import numpy as np

from ..compute.arrays import Bools, Complexes, Floats, Ints, clip, energy

# ‖fading‖² of a user with no path. Exact zeros have no direction, and would make reports NaN.
BLOCKED_ENERGY = 1e-18


class Knowledge(NamedTuple):
    """What the platform knows in one slot. Every field has the leading axes [environment, user].

    Attributes:
        report: complex [..., M], the last report that arrived, with unit norm.
        cosines: [..., 2], the platform's idea of the direction, with its pointing error.
            It takes the array for level.
        gain: E‖h‖², linear, for the level array.
        rician: κ, linear.
        correlation: α, the scatter's correlation over one slot.
        drift_rad: the most that the user's motion moves the direction in one slot.
        age_slots: how old the channel is that the report tells of.
    """

    report: Complexes
    cosines: Floats
    gain: Floats
    rician: Floats
    correlation: Floats
    drift_rad: Floats
    age_slots: Ints


class Estimate(NamedTuple):
    """A view of each user's channel that beams can be designed on: [environment, user, ...].

    Attributes:
        direction: complex [..., M], with unit norm.
        error: tr C, the expected squared size of the direction's error, from 0 to 1.
        gain: ‖h‖², linear, as far as it is known.
        tilt_share: the share of `error`, from 0 to 1, that tilts the beam because the user is not
            quite where it is thought to be. The rest is white: equal in all directions.
    """

    direction: Complexes
    error: Floats
    gain: Floats
    tilt_share: Floats = np.zeros(())

    @classmethod
    def tilted(cls, direction: Complexes, error: Floats, gain: Floats, tilt: Floats) -> Self:
        """For a `tilt` in the unit of `error`."""
        return cls(direction, error, gain, share_of(error, tilt))

    @property
    def tilt(self) -> Floats:
        """The part of tr C that is a tilt."""
        return self.error * self.tilt_share


def share_of(error: Floats, tilt: Floats) -> Floats:
    """The `tilt_share` of an estimate."""
    return clip(tilt / (error + 1e-30), 0.0, 1.0)


class Truth(NamedTuple):
    """The true channel in one slot. Only the link, and perfect CSI, may use it."""

    fading: Complexes  # [environment, user, M], with E‖·‖² = 1
    gain: Floats  # [environment, user]
    cosines: Floats  # [environment, user, 2], along the axes of the array as it is turned

    def has_path(self) -> Bools:
        """False where a trace has only zeros: [environment, user]."""
        return energy(self.fading) > 2 * BLOCKED_ENERGY

    def channel(self) -> Complexes:
        """h in physical units."""
        return self.fading * np.sqrt(self.gain).astype(np.float32)[..., None]
