"""A city to test on: users drawn from a table of ray-traced links.

`examples/sionna_rt_city.py` made the table with Sionna RT, in its Munich scene. That scene is
built from data of the OpenStreetMap contributors (ODbL).
"""

import warnings
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Complexes, energy, phasor
from ..config import Config
from ..errors import HapsError, one_platform_only
from ..physics import geometry
from ..physics.channel import from_db
from ..physics.gas import gas_loss_db
from ..physics.platform import Platform, sway_phases_rad
from .builtin import empty_channel

_TRACED_AT = {"carrier_ghz": 28.0, "altitude_km": 20.0, "coverage_radius_km": 8.0}
_TRACED_SPEEDS_MPS = (1.0, 20.0)
_REPLACED_SETTINGS = ("environment", "rician_db")


@cache
def _links() -> dict[str, NDArray[Any]]:
    """`amplitude`, `u`, `v` and `doppler_hz` [link, path], and `speed_mps` and `los` [link]."""
    with files(__package__).joinpath("city_paths.npz").open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


def check_platforms(config: Config) -> None:
    """Refuses several platforms over the city."""
    if config.has_fleet:
        raise one_platform_only("the city", "it was traced from one place; set num_platforms to 1")


def _check_settings(config: Config) -> None:
    check_platforms(config)
    for name, traced in _TRACED_AT.items():
        if getattr(config, name) != traced:
            raise HapsError(
                f"{name} = {getattr(config, name):g}, but the city was traced at {traced:g}; set "
                "it to that, or trace your own links with examples/sionna_rt_city.py"
            )
    for name in _REPLACED_SETTINGS:
        if getattr(config, name) != Config.model_fields[name].default:
            warnings.warn(
                f"{name} has no effect on the city, whose paths are ray-traced",
                stacklevel=3,
            )


def city(config: Config, rng: np.random.Generator, slots: int) -> Complexes:
    """A channel function whose users stand in the streets of Munich, under ray-traced paths.

    Each user gets a different one of 1,200 links that Sionna RT traced, with 8 paths each:
    H[t, user, row × array_cols + column] = Σ amplitude · exp(jπ(u · row + v · column) + j2π f t).
    The table fixes the carrier at 28 GHz, the platform's height at 20 km and the radius at 8 km,
    as in `hotspot` and `xr`, and other values are refused. The array, its elements and its sway,
    the speeds and the gaseous loss follow the settings. The scene is built from data of the
    OpenStreetMap contributors.

    Args:
        config: the settings.
        rng: draws the links.
        slots: how many slots to give, `config.slot_ms` apart.

    Returns:
        H [slot, user, antenna] with y = Hx, as complex64, in physical units.

    Examples:
        >>> city(Config(coverage_radius_km=8), np.random.default_rng(0), 5).shape
        (5, 20, 256)
    """
    _check_settings(config)
    channel, table = empty_channel(config, slots), _links()
    chosen = rng.choice(len(table["amplitude"]), config.num_users, replace=False)
    links = {name: column[chosen] for name, column in table.items()}

    cosines = np.stack([links["u"], links["v"]], axis=-1)  # [user, path, 2]
    elevation_rad = np.arccos(np.sqrt(energy(cosines[:, 0])))
    gain = from_db(config.antenna_gain_db - gas_loss_db(config, elevation_rad))
    amplitude, level = links["amplitude"] * np.sqrt(gain)[:, None], Platform.level(config)
    origins_m = level.position_m(cosines.astype(float))  # where each path seems to come from

    def responses(platform: Platform) -> Complexes:
        """[user, path, antenna]."""
        view = platform.look(origins_m)
        along_x, along_y = geometry.axis_responses(view.cosines, config.array_shape)
        along_x *= (amplitude * np.sqrt(from_db(view.element_gain_db)))[..., None]
        return geometry.kronecker(along_x, along_y)

    # A Doppler shift is proportional to the speed, so a link serves any range of speeds.
    speeds_mps = (config.min_speed_mps, config.max_speed_mps)
    speed_mps = np.interp(links["speed_mps"], _TRACED_SPEEDS_MPS, speeds_mps)
    doppler_hz = links["doppler_hz"] * (speed_mps / links["speed_mps"])[:, None]
    times_s = config.slot_s * np.arange(slots)
    turns = doppler_hz[:, None] * times_s[:, None] % 1
    rotations = phasor((2 * np.pi * turns).astype(np.float32))  # [user, slot, path]
    if config.has_sway:
        phases_rad = sway_phases_rad(rng)
        for slot, time_s in enumerate(times_s):
            turned = responses(level.swayed(config, phases_rad, time_s))
            np.matmul(rotations[:, slot, None], turned, out=channel[slot, :, None])
    else:
        np.matmul(rotations, responses(level), out=channel.swapaxes(0, 1))
    return channel
