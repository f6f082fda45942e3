"""The platform: where it is, how its array is turned, and how each element radiates.

The axes are x along the array's rows, y along its columns, and z straight down. A level array has
its boresight along z.
"""

from typing import NamedTuple, Self

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints, energy, phasor
from ..config import Config
from .channel import to_db
from .geometry import look_down

_PEAK_DBI = 5.0
_BEAMWIDTH_DEG = 65.0
_MAX_ELEMENT_LOSS_DB = 30.0
_PLANES = ((1, 2), (2, 0), (0, 1))  # the two axes that roll, pitch and yaw each turn
_ROLL, _PITCH, _YAW = range(3)

Direction = list[Floats]  # the cosines u, v and w, along x, y and z


class View(NamedTuple):
    """How the platform sees some places on the ground: [...] each."""

    slant_m: Floats
    elevation_rad: Floats
    level_cosines: Floats  # [..., 2], along the ground's axes
    cosines: Floats  # [..., 2], along the array's
    element_gain_db: Floats | float  # in dBi


class Platform(NamedTuple):
    """A platform and its array.

    Attributes:
        altitude_m: its height.
        element_pattern: as the setting of that name.
        place_m: the point on the ground below it, as x + jy. An array stands for several platforms.
        attitude_rad: [..., 3], the roll, pitch and yaw of the array, or None if it is level. The
            array is turned by the yaw about z, then the pitch about its new y, then the roll.
        uncorrected: as the setting of that name.
    """

    altitude_m: float
    element_pattern: str = "isotropic"
    place_m: Complexes | complex = 0j
    attitude_rad: Floats | None = None
    uncorrected: tuple[str, ...] = ()

    @classmethod
    def level(cls, config: Config, num_envs: int = 1) -> Self:
        """The platform of these settings, as it believes itself to be.

        Several hover evenly spaced on a circle. Their places are [platform × environment, 1].
        """
        one = cls(config.altitude_km * 1e3, config.element_pattern, uncorrected=config.uncorrected)
        if not config.has_fleet:
            return one
        turns = np.arange(config.num_platforms).repeat(num_envs)[:, None] / config.num_platforms
        return one._replace(place_m=1e3 * config.platform_spread_km * phasor(2 * np.pi * turns))

    def of(self, row: int) -> Self:
        """That of one row of the arrays by link."""
        place_m = (
            self.place_m if isinstance(self.place_m, complex) else complex(self.place_m[row, 0])
        )
        attitude_rad = None if self.attitude_rad is None else self.attitude_rad[row]
        return self._replace(place_m=place_m, attitude_rad=attitude_rad)

    def swayed(self, config: Config, phases_rad: Floats, time_s: Floats) -> Self:
        """With each angle at A sin(2πt / T + φ), for `phases_rad` [..., 3] and `time_s` [...]."""
        cycle_rad = 2 * np.pi * time_s[..., None] / config.attitude_period_s
        amplitude_rad = np.radians(config.attitude_error_deg)
        return self._replace(attitude_rad=amplitude_rad * np.sin(cycle_rad + phases_rad))

    def look(self, position_m: Complexes) -> View:
        """The view of `position_m` [...], as x + jy. The attitude must broadcast to its shape."""
        slant_m, elevation_rad, level = look_down(position_m - self.place_m, self.altitude_m)
        cosines, direction = level, [level[..., 0], level[..., 1], self.altitude_m / slant_m]
        if self.attitude_rad is not None:
            for axis in (_YAW, _PITCH, _ROLL):
                direction = _in_turned_axes(direction, axis, self.attitude_rad[..., axis])
            cosines = np.stack(direction[:2], axis=-1)
        return View(slant_m, elevation_rad, level, cosines, self._gain_dbi(direction))

    def _gain_dbi(self, direction: Direction) -> Floats | float:
        if self.element_pattern == "3gpp":
            return element_gain_db(*direction) + _PEAK_DBI * ("peak" not in self.uncorrected)
        if "aperture" in self.uncorrected:
            return 0.0
        # M elements half a wavelength apart have an aperture that gains at most πM cos θ.
        return to_db(np.clip(np.pi * direction[2], 0, 1))

    def position_m(self, cosines: Floats) -> Complexes:
        """Where the array sees `cosines` [..., 2] on the ground: the reverse of `look`."""
        direction = [cosines[..., 0], cosines[..., 1], np.sqrt(np.maximum(1 - energy(cosines), 0))]
        if self.attitude_rad is not None:
            for axis in (_ROLL, _PITCH, _YAW):
                direction = _in_turned_axes(direction, axis, -self.attitude_rad[..., axis])
        u, v, w = direction
        return self.place_m + self.altitude_m * (u + 1j * v) / np.maximum(w, 0.01)


def sway_phases_rad(rng: np.random.Generator) -> Floats:
    """φ [3] of one episode. Spawning draws nothing from `rng`, so nothing else changes."""
    return 2 * np.pi * rng.spawn(1)[0].random(3)


def sway_variance(config: Config, slots: Ints) -> Floats:
    """Of a cosine's change over so many `slots`: 2A² sin²(πτ / T).

    It holds at the boresight. Away from it, the variance of u is less by the factor 1 − u².
    """
    amplitude_rad = config.has_sway * np.radians(config.attitude_error_deg)
    cycles = slots * (config.slot_s / config.attitude_period_s)
    return 2 * (amplitude_rad * np.sin(np.pi * cycles)) ** 2


def element_gain_db(u: Floats, v: Floats, w: Floats) -> Floats:
    """The pattern of 3GPP TR 38.901, for cosines in the array's axes, relative to the boresight.

    It is −min(12 (φ / 65°)² + 12 (ψ / 65°)², 30), with φ = atan2(u, w) and ψ = asin v.
    """
    squares_rad = np.arctan2(u, w) ** 2 + np.arcsin(np.clip(v, -1, 1)) ** 2
    return -np.minimum(12 * squares_rad / np.radians(_BEAMWIDTH_DEG) ** 2, _MAX_ELEMENT_LOSS_DB)


def _in_turned_axes(direction: Direction, axis: int, angle_rad: Floats) -> Direction:
    """The same direction, after the axes have been turned about `axis`."""
    (first, second), turned = _PLANES[axis], list(direction)
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    turned[first] = cosine * direction[first] + sine * direction[second]
    turned[second] = cosine * direction[second] - sine * direction[first]
    return turned
