"""The measurement model: a report is √kept g plus white noise."""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...config import Config
from ...physics.knowledge import Knowledge
from ...physics.uncertainty import kept_share

_MIN_NOISE = 1e-6  # stands for rounding, and keeps a perfect report's SNR finite


class Report(NamedTuple):
    """Shares of a unit report's energy: [user] each. The rest is noise along g."""

    kept: Floats  # of the true direction g
    noise: Floats  # across g


def report_model(config: Config, known: Knowledge) -> Report:
    """The signal and the noise in the paper's reports, for `known` [user, ...]."""
    norm_squared = 1 + config.estimation_noise * config.num_antennas
    kept = kept_share(config, known)
    return Report(kept, np.maximum(1 - kept - config.estimation_noise / norm_squared, _MIN_NOISE))
