"""Refuses the settings under which the built-in channel models do not describe a real link."""

import math

from ..config import Config
from ..errors import HapsError
from ..physics.gas import MAX_TABULATED_GHZ

_EARTH_RADIUS_KM = 6371.0


def check_within_model(config: Config) -> None:
    """Raises an error that says what to change."""
    angle_rad = math.acos(_EARTH_RADIUS_KM / (_EARTH_RADIUS_KM + config.altitude_km))
    horizon_km = _EARTH_RADIUS_KM * angle_rad
    if config.farthest_km > horizon_km:
        spread = " + platform_spread_km" if config.has_fleet else ""
        raise HapsError(
            f"coverage_radius_km{spread} = {config.farthest_km:g} reaches beyond the horizon, "
            f"which is {horizon_km:.0f} km away; lower it, or raise altitude_km"
        )
    follows_carrier = config.attenuation_db_per_km is None and "gas" not in config.uncorrected
    if follows_carrier and config.atmosphere_km and config.carrier_ghz > MAX_TABULATED_GHZ:
        raise HapsError(
            f"carrier_ghz = {config.carrier_ghz:g} is beyond the table of gaseous losses, which "
            f"ends at {MAX_TABULATED_GHZ:g} GHz; set attenuation_db_per_km from ITU-R P.676"
        )
