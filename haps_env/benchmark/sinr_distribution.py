"""The distribution of the SINR over users and slots, in a size that no episode's length changes."""

import numpy as np

from ..compute.arrays import Bools, Floats, Ints
from ..physics.channel import to_db

SINR_PERCENTILES = "sinr_percentiles_db"  # a key of `Result.per_episode`
_LEVELS = (np.arange(100) + 0.5) / 100  # each stands for a hundredth of an episode's SINRs
LIMIT_DB, _STEP_DB = 120.0, 0.05
_BINS = round(2 * LIMIT_DB / _STEP_DB) + 1


class SinrHistogram:
    """Counts a batch's SINRs in steps of 0.05 dB, within ±120 dB."""

    def __init__(self) -> None:
        self._counts: Ints | None = None  # [episode, bin]

    def add(self, sinr: Floats, counts: Bools | bool = True) -> None:
        """Takes one slot's linear `sinr` [episode, user], where it `counts`."""
        if self._counts is None:
            self._counts = np.zeros((len(sinr), _BINS), int)
        sinr_db = np.clip(to_db(sinr), -LIMIT_DB, LIMIT_DB)
        bins = np.rint((sinr_db + LIMIT_DB) / _STEP_DB).astype(int)
        np.add.at(self._counts, (np.arange(len(sinr))[:, None], bins), counts)

    def percentiles_db(self) -> Floats:
        """[episode, 100], at 0.5%, 1.5%, … 99.5%. With nothing counted, they are all −120 dB."""
        assert self._counts is not None
        bins = [np.searchsorted(below, _LEVELS * below[-1]) for below in self._counts.cumsum(-1)]
        return (np.array(bins) * _STEP_DB - LIMIT_DB).astype(np.float32)


def pooled_quantile(percentiles_db: Floats, level: float) -> Floats:
    """The quantile over all episodes together, of `percentiles_db` [100, ..., episode].

    `level` is a whole number of hundredths, so it lies between two of the values. One partition
    finds both, four times as fast as `np.quantile`, and an interval takes 2,000 of these.
    """
    pooled = np.moveaxis(percentiles_db, 0, -1).reshape(*percentiles_db.shape[1:-1], -1)
    count = round(level * pooled.shape[-1])
    parted = np.partition(pooled, count)
    return (parted[..., :count].max(-1).astype(float) + parted[..., count]) / 2
