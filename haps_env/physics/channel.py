"""Path loss, the Rician factor and channel ageing."""

import math

import numpy as np
from scipy.special import j0

from ..compute.arrays import ArrayT, Complexes, Floats, Ints, clip, namespace
from ..config import Config
from .gas import gas_loss_db

# Bounds that keep every valid setting inside the range of float32.
MIN_GAIN = 1e-36
MAX_RICIAN_DB = 60.0


def from_db(level_db: Floats | float) -> Floats:
    """A power ratio in dB as a linear one."""
    return np.exp(level_db * (math.log(10) / 10))


def to_db(ratio: ArrayT) -> ArrayT:
    """A linear power ratio in dB. Zero gives −300."""
    return 10 * namespace(ratio).log10(ratio + 1e-30)


def channel_gain(
    config: Config,
    slant_m: Floats | float,
    elevation_rad: Floats | float,
    extra_loss_db: Floats | float = 0.0,
) -> Floats:
    """E‖h‖² = M β, where β is (λ / 4πd)² less the losses and plus the antenna gain."""
    net_db = config.antenna_gain_db - gas_loss_db(config, elevation_rad) - extra_loss_db
    free_space = (config.wavelength_m / (4 * np.pi * slant_m)) ** 2
    return np.maximum(config.num_antennas * free_space * from_db(net_db), MIN_GAIN)


def rician_factor(config: Config, elevation_rad: Floats) -> Floats:
    """Linear κ, from κ[dB] = κ₀ + κ₁θ + κ₂θ² with θ in degrees."""
    degrees = np.degrees(elevation_rad)
    constant, linear, quadratic = config.rician_db
    level_db = constant + degrees * (linear + quadratic * degrees)
    return from_db(clip(level_db, -MAX_RICIAN_DB, MAX_RICIAN_DB))


def scatter_share(rician: Floats) -> Floats:
    """The share of the power that is not line of sight: 1 / (κ + 1)."""
    return 1 / (rician + 1)


def doppler_hz(config: Config, velocity_mps: Complexes, cosines: Floats) -> Floats:
    """f_D = (v / λ) cos θ cos(ψ − φ), for a complex velocity vₓ + jv_y."""
    radial_mps = velocity_mps.real * cosines[..., 0] + velocity_mps.imag * cosines[..., 1]
    return radial_mps / config.wavelength_m


def slot_correlation(config: Config, shift_hz: Floats) -> Floats:
    """α = J₀(2π f_D Tₛ): the scatter's correlation from one slot to the next."""
    return j0(2 * np.pi * config.slot_s * shift_hz)


def renewed_share(correlation: Floats, slots: Floats | Ints | int) -> Floats:
    """1 − α^(2n): the share of the scatter that is new after n slots."""
    return 1 - (correlation * correlation) ** slots


def los_phase_rad(config: Config, slant_m: Floats) -> Floats:
    """−2πd / λ, wrapped while it is still float64: d is millions of wavelengths."""
    turns = slant_m / config.wavelength_m
    return (-2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
