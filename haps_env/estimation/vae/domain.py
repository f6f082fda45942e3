"""The range of settings that one set of weights is trained on."""

import math
from typing import NamedTuple

import numpy as np

from ...config import MAX_POINTING_DEG, Config

_POINTING_DEG = 3.0
_NOISE_ENERGY = 1.0  # M σe², the energy of the estimation noise beside the unit report
_RICIAN_DB = (0.0, 40.0)


class Domain(NamedTuple):
    """An array, a kind of channel and of report, and the largest errors that training draws."""

    array_rows: int
    array_cols: int
    clustered: bool  # 3GPP scatter, which lies near the steering vector and is not white
    max_pointing_deg: float
    max_noise_energy: float
    min_rician_db: float
    max_rician_db: float
    codebook_oversampling: int | None = None  # none is the paper's quantiser

    @classmethod
    def around(cls, config: Config) -> "Domain":
        """The standard range, widened in coarse steps until it holds `config`."""
        noise = config.estimation_noise * config.num_antennas
        clustered = bool(config.environment) and not config.has_external_channel
        low_db, high_db = _RICIAN_DB
        if not config.environment and not config.has_external_channel:
            lowest_deg = math.degrees(math.atan2(config.altitude_km, config.farthest_km))
            levels_db = np.polyval(config.rician_db[::-1], np.linspace(lowest_deg, 90)) / 20
            low_db = min(low_db, max(20.0 * math.floor(levels_db.min()), -60.0))
            high_db = max(high_db, min(20.0 * math.ceil(levels_db.max()), 60.0))
        return cls(
            *config.array_shape,
            clustered,
            max(_POINTING_DEG, min(float(math.ceil(config.steering_error_deg)), MAX_POINTING_DEG)),
            _NOISE_ENERGY * 4.0 ** math.ceil(math.log(max(noise / _NOISE_ENERGY, 1), 4)),
            low_db,
            high_db,
            config.codebook_oversampling,
        )

    @property
    def name(self) -> str:
        """The stem of the weights' file name, such as `16x16-rician-p3-n1-k0to40`."""
        return (
            f"{self.array_rows}x{self.array_cols}-{'clustered' if self.clustered else 'rician'}"
            f"-p{self.max_pointing_deg:g}-n{self.max_noise_energy:g}"
            f"-k{self.min_rician_db:g}to{self.max_rician_db:g}"
        ) + (f"-o{self.codebook_oversampling}" if self.codebook_oversampling else "")

    def sample(self, rng: np.random.Generator, num_users: int) -> Config:
        """Random settings within the range, denser where the scenarios lie."""
        antennas = self.array_rows * self.array_cols
        pointing = rng.choice([0, 1, rng.random()], p=[0.15, 0.1, 0.75])
        usual = self.min_rician_db == _RICIAN_DB[0] and rng.random() < 0.6
        rician_db = rng.uniform(*((6, 16) if usual else (self.min_rician_db, self.max_rician_db)))
        environments = ["dense_urban", "urban", "suburban", "suburban", "rural"]
        return Config(
            num_users=num_users,
            array_rows=self.array_rows,
            array_cols=self.array_cols,
            environment=rng.choice(environments).item() if self.clustered else None,
            carrier_ghz=2.0 if self.clustered and rng.random() < 0.25 else 28.0,
            rician_db=(rician_db - 5.5, 0.1, 0),
            pointing_error_deg=self.max_pointing_deg * pointing,
            estimation_noise=min(self.max_noise_energy * rng.random() ** 2 / antennas, 1),
            feedback_bits=int(rng.choice([rng.integers(4, 11), rng.integers(25)])),
            los_dimension=int(rng.choice([3, 2 + rng.geometric(0.1)], p=[0.85, 0.15])),
            codebook_oversampling=self.codebook_oversampling,
            # One long slot stands for the whole delay: only the share that has aged matters.
            slot_ms=0.5,
            feedback_delay_ms=rng.choice([0, 0.5], p=[0.1, 0.9]),
            min_speed_mps=0,
            max_speed_mps=rng.choice([10, 100]),
        )
