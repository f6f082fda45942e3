"""Channels from the 3GPP TR 38.811 tables, with scatter from a few paths near the user."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints, phasor
from ..config import Config
from ..physics import channel, geometry
from ..randomness import Generators, draw
from .moving import MovingUsers
from .source import Conditions

NUM_PATHS = 8
S_BAND_BELOW_GHZ = 6.0
_BANDS_GHZ = {"S": (1.9, 4.0), "Ka": (19.0, 40.0)}


@cache
def _table(environment: str, band: str) -> dict[str, Floats]:
    """Each column of the table, for elevations of 10°, 20°, … 90°."""
    lines = files(__package__).joinpath("tr38811.csv").read_text().splitlines()
    rows = [
        row
        for row in csv.DictReader(lines)
        if (row["environment"], row["band"]) == (environment, band)
    ]
    return {name: np.array([float(row[name]) for row in rows]) for name in list(rows[0])[2:]}


def _band(config: Config) -> str:
    return "S" if config.carrier_ghz < S_BAND_BELOW_GHZ else "Ka"


def band_note(config: Config) -> str:
    """What a reader must know if the tables were not made for the carrier, and otherwise ""."""
    lowest, highest = _BANDS_GHZ[_band(config)]
    if not config.environment or config.trace or lowest <= config.carrier_ghz <= highest:
        return ""
    return (
        f"3GPP has no tables for {config.carrier_ghz:g} GHz, so those of {_band(config)} band "
        f"({lowest:g} to {highest:g} GHz) are used"
    )


class ClusteredChannel(MovingUsers):
    """A line of sight, if the user has one, and `NUM_PATHS` paths with their own Doppler shifts."""

    def reset(self, generators: Generators, max_cycles: int) -> None:
        super().reset(generators, max_cycles)
        self._draw_large_scale(generators)
        shape = (self.config.num_users, NUM_PATHS)
        offset = draw(generators, lambda rng: rng.standard_normal((2, *shape)))
        self._offset_m = geometry.SCATTERER_SPREAD_M * (offset[:, 0] + 1j * offset[:, 1])
        self._start_turns = draw(generators, lambda rng: rng.random(shape))
        # A path's Doppler shift comes from the user's speed towards its scatterer.
        towards = phasor(np.angle(self._offset_m))
        velocity_mps = (self.speed_mps * self.heading)[..., None]
        cosines = np.stack([towards.real, towards.imag], axis=-1)
        self._shift_hz = channel.doppler_hz(self.config, velocity_mps, cosines)

    def _draw_large_scale(self, generators: Generators) -> None:
        config, band = self.config, _band(self.config)
        elevation_rad = self.level_platform().look(self.start_m).elevation_rad
        row = np.clip(np.rint(np.degrees(elevation_rad) / 10).astype(int) - 1, 0, 8)
        table = {name: column[row] for name, column in _table(config.environment, band).items()}
        has_los = draw(generators, lambda rng: rng.random(config.num_users)) < table["p_los"]
        normals = draw(generators, lambda rng: rng.standard_normal((2, config.num_users)))
        rician_db = table["k_mean_db"] + table["k_std_db"] * normals[:, 0]
        self._rician = has_los * channel.from_db(np.minimum(rician_db, channel.MAX_RICIAN_DB))
        self._loss_db = np.where(
            has_los,
            table["sf_std_los_db"] * normals[:, 1],
            table["sf_std_nlos_db"] * normals[:, 1] + table["clutter_loss_nlos_db"],
        )

    def large_scale(self, elevation_rad: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(self._rician, elevation_rad.shape), self._loss_db

    def plan(self, slots: Ints, elapsed: Floats | int) -> Conditions:
        config = self.config
        now, self._los_x, self._los_y = self.line_of_sight(slots)
        # The paths lie so close together that all have the user's own element gain.
        platform = self.platform_at(slots)._replace(element_pattern="isotropic")
        scatterers_m = self.position_m(slots) + np.moveaxis(self._offset_m, -1, 0)[:, None]
        self._cosines = np.moveaxis(platform.look(scatterers_m).cosines, 0, -2)
        turns = (self._start_turns + self._shift_hz * (slots[..., None] * config.slot_s)) % 1
        size = np.sqrt(channel.scatter_share(now.rician) / (NUM_PATHS * config.num_antennas))
        self._weights = phasor((2 * np.pi * turns).astype(np.float32))
        self._weights *= size[..., None].astype(np.float32)
        return now

    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        along_x, along_y = geometry.axis_responses(
            self._cosines[planned, envs], self.config.array_shape
        )
        along_x *= self._weights[planned, envs, :, :, None]
        out[...] = (along_x.mT @ along_y).reshape(out.shape)
        out += geometry.kronecker(self._los_x[planned, envs], self._los_y[planned, envs])
