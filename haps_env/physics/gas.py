"""The loss in the atmosphere's gases."""

import math
from functools import cache
from importlib.resources import files

import numpy as np

from ..compute.arrays import Floats
from ..config import Config

PAPER_DB_PER_KM = 0.12
MAX_TABULATED_GHZ = 100.0
_PAPER_GHZ = 28.0


@cache
def _zenith_losses() -> Floats:
    """[GHz dB, row] of ITU-R P.676-12, from `itur` 0.4.0: a standard atmosphere with 7.5 g/m³."""
    lines = files(__package__).joinpath("p676_zenith.csv").read_text().splitlines()
    return np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)


def attenuation_db_per_km(config: Config) -> float:
    """The setting, or else what gives the carrier's loss over the default `atmosphere_km`."""
    if config.attenuation_db_per_km is not None:
        return config.attenuation_db_per_km
    if config.carrier_ghz == _PAPER_GHZ or "gas" in config.uncorrected:
        return PAPER_DB_PER_KM
    carriers_ghz, losses_db = _zenith_losses()
    zenith_db = math.exp(np.interp(config.carrier_ghz, carriers_ghz, np.log(losses_db)))
    return zenith_db / Config.model_fields["atmosphere_km"].default


def gas_loss_db(config: Config, elevation_rad: Floats | float) -> Floats:
    """A h_atm / sin θ."""
    return attenuation_db_per_km(config) * config.atmosphere_km / np.sin(elevation_rad)
