"""Finds the settings under which the built-in channel models do not describe a real link."""

import math
from functools import cache
from importlib.resources import files

import numpy as np

from ..config import Config
from ..physics.channel import gas_loss_db
from ..support.arrays import Floats

_EARTH_RADIUS_KM = 6371.0
_MAX_GAS_ERROR_DB = 0.5
_GAS_SETTINGS = ("carrier_ghz", "attenuation_db_per_km")
# M elements half a wavelength apart have an aperture that gains at most πM cos θ. Isotropic ones
# gain M, which is more than that beyond this angle from the boresight.
_MAX_ISOTROPIC_SCAN_RAD = math.acos(1 / math.pi)


def beyond_the_model(config: Config) -> list[str]:
    """A message for each such setting, which says what to change."""
    return list(filter(None, (_wrong_gas_loss(config), _wide_scan(config), _past_horizon(config))))


@cache
def _zenith_losses() -> Floats:
    """[GHz dB, row] of ITU-R P.676-12, from `itur` 0.4.0: a standard atmosphere with 7.5 g/m³."""
    lines = files(__package__).joinpath("p676_zenith.csv").read_text().splitlines()
    return np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)


def _wrong_gas_loss(config: Config) -> str:
    """The default's error is largest at the edge of the disc, where the path is longest."""
    changed = [it for it in _GAS_SETTINGS if getattr(config, it) != Config.model_fields[it].default]
    if changed != ["carrier_ghz"] or not config.atmosphere_km:  # or the loss was chosen on purpose
        return ""
    carriers_ghz, losses_db = _zenith_losses()
    assumed_db = gas_loss_db(config, np.pi / 2)
    cause = (
        f"carrier_ghz = {config.carrier_ghz:g} leaves the gaseous attenuation at its value for "
        f"28 GHz, a loss of {assumed_db:g} dB straight up"
    )
    if config.carrier_ghz > carriers_ghz[-1]:
        return f"{cause}; set attenuation_db_per_km from ITU-R P.676"
    zenith_db = math.exp(np.interp(config.carrier_ghz, carriers_ghz, np.log(losses_db)))
    edge_elevation_rad = math.atan2(config.altitude_km, config.farthest_km)
    if abs(zenith_db - assumed_db) <= _MAX_GAS_ERROR_DB * math.sin(edge_elevation_rad):
        return ""
    return (
        f"{cause}, where ITU-R P.676 gives about {zenith_db:.3g} dB; set attenuation_db_per_km = "
        f"{zenith_db / config.atmosphere_km:.3g}"
    )


def _farthest(config: Config) -> str:
    spread = " + platform_spread_km" if config.has_fleet else ""
    return f"coverage_radius_km{spread} = {config.farthest_km:g}"


def _wide_scan(config: Config) -> str:
    most_km = config.altitude_km * math.tan(_MAX_ISOTROPIC_SCAN_RAD)
    if config.element_pattern != "isotropic" or config.farthest_km <= most_km:
        return ""
    distance = "that sum" if config.has_fleet else "the radius"
    scan_deg = math.degrees(math.atan2(config.farthest_km, config.altitude_km))
    return (
        f"{_farthest(config)} puts users up to {scan_deg:.0f} "
        "degrees off the boresight, where isotropic elements gain more than any flat array can; "
        f"set element_pattern = '3gpp', or keep {distance} under {most_km:.3g} km"
    )


def _past_horizon(config: Config) -> str:
    angle_rad = math.acos(_EARTH_RADIUS_KM / (_EARTH_RADIUS_KM + config.altitude_km))
    horizon_km = _EARTH_RADIUS_KM * angle_rad
    if config.farthest_km <= horizon_km:
        return ""
    return (
        f"{_farthest(config)} reaches beyond the horizon, which is "
        f"{horizon_km:.0f} km away, but the model's Earth is flat and serves those users too; "
        "lower it, or raise altitude_km"
    )
