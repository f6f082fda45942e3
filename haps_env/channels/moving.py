"""Users who move on the coverage disc: the base of both built-in channel models."""

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints, Rows, phasor
from ..config import Config
from ..physics import channel, geometry
from ..physics.platform import Platform, View, sway_phases_rad
from ..randomness import Generators, draw
from .source import ChannelSource, Conditions
from .validity import check_within_model


class MovingUsers(ChannelSource):
    """Users start uniformly over the disc, each with a constant speed and heading."""

    is_thread_safe = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        check_within_model(config)

    def reset(self, generators: Generators, max_cycles: int) -> None:
        config = self.config
        shared = self._first_platforms(generators)
        uniform = draw(shared, lambda rng: rng.random((4, config.num_users)))
        area, azimuth, pace, heading = np.tile(uniform.swapaxes(0, 1), (config.num_platforms, 1))
        self.radius_m, self.altitude_m = config.coverage_radius_km * 1e3, config.altitude_km * 1e3
        self.start_m = self.radius_m * np.sqrt(area) * phasor(2 * np.pi * azimuth)
        self.speed_mps = config.min_speed_mps + pace * (config.max_speed_mps - config.min_speed_mps)
        self.heading = phasor(2 * np.pi * heading)
        if config.has_sway:
            self._sway_phases_rad = draw(generators, sway_phases_rad)[:, None]  # for all users

    def platform_at(self, slots: Ints) -> Platform:
        config, level = self.config, self.level_platform()
        if not config.has_sway:
            return level
        return level.swayed(config, self._sway_phases_rad, slots * config.slot_s)

    def believed(self, slots: Ints, true: Conditions) -> Conditions:
        if not self.config.has_sway:
            return true
        view = self.level_platform().look(self.position_m(slots))
        loss_db = self.large_scale(view.elevation_rad)[1]
        return true._replace(cosines=view.cosines, gain=self._gain(view, loss_db))

    def position_m(self, slots: Ints) -> Complexes:
        """Each user's place on the ground as x + jy: [slot, environment, user]."""
        distance_m = self.speed_mps * (slots * self.config.slot_s)
        return geometry.travel(self.start_m, self.heading, distance_m, self.radius_m)

    def line_of_sight(self, slots: Ints) -> tuple[Conditions, Complexes, Complexes]:
        """The conditions, and the two Kronecker factors of √(κ/(κ+1)) e^(−j2πd/λ) a."""
        now, weight = self._line_of_sight_weight(slots)
        return now, *self._factors(now.cosines, weight)

    def _factors(self, cosines: Floats, weight: Complexes) -> tuple[Complexes, Complexes]:
        along_x, along_y = geometry.axis_responses(cosines, self.config.array_shape)
        along_x *= weight[..., None]
        return along_x, along_y

    def _line_of_sight_weight(self, slots: Ints) -> tuple[Conditions, Complexes]:
        *now, weight = self.threads.map_rows(
            lambda rows: self._conditions_and_weight(slots[rows]), len(slots), self.start_m.size
        )
        return Conditions(*now), weight

    def _conditions_and_weight(self, slots: Ints) -> tuple[Rows, ...]:
        config = self.config
        view = self.platform_at(slots).look(self.position_m(slots))
        slant_m, (rician, loss_db) = view.slant_m, self.large_scale(view.elevation_rad)
        # Turning back flips the Doppler shift's sign, which J₀ ignores.
        shift_hz = channel.doppler_hz(config, self.speed_mps * self.heading, view.level_cosines)
        now = Conditions(
            view.cosines,
            self._gain(view, loss_db),
            rician,
            channel.slot_correlation(config, shift_hz),
            self.speed_mps * config.slot_s / slant_m,
        )
        share = (1 - channel.scatter_share(rician)) / config.num_antennas
        weight = np.sqrt(share).astype(np.float32) * phasor(channel.los_phase_rad(config, slant_m))
        return *now, weight

    def _gain(self, view: View, loss_db: Floats | float) -> Floats:
        net_loss_db = loss_db - view.element_gain_db
        return channel.channel_gain(self.config, view.slant_m, view.elevation_rad, net_loss_db)

    def large_scale(self, elevation_rad: Floats) -> tuple[Floats, Floats | float]:
        """The Rician factor, and the loss in dB beyond free space and gases."""
        return channel.rician_factor(self.config, elevation_rad), 0.0
