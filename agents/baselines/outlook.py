"""What the platform expects of a slot's links, in the form that the compiled searches take."""

from typing import NamedTuple, Self

import numpy as np

from haps_env.compute.arrays import Complexes, Floats
from haps_env.config import Config
from haps_env.physics import mcs
from haps_env.physics.channel import from_db
from haps_env.physics.nulling import Links

from .searches import write_rates


class Outlook(NamedTuple):
    """`Links` for powers in equal shares of the budget, and how a SINR becomes a rate."""

    gram: Complexes  # [environment, K, K]
    leak: Floats  # [environment, K]: what any share gives a user through its estimate's error
    margin: Floats  # [environment, K]: link adaptation's, as a factor
    schemes: Floats  # [2, scheme]: each one's least SINR and its bit/s/Hz; none for Shannon's rate
    nulls: bool
    budget: float  # in shares

    @classmethod
    def of(cls, config: Config, links: Links, margin_db: Floats | None = None) -> Self:
        """For one platform's `links`, and with link adaptation each user's `margin_db`."""
        gram = np.ascontiguousarray(config.equal_share_w * links.gram)
        leak = np.ascontiguousarray(config.equal_share_w * links.leak, float)
        margin, schemes = np.ones(leak.shape), np.empty((2, 0))
        if margin_db is not None:
            margin = margin * from_db(margin_db)
            schemes = np.stack([from_db(mcs.THRESHOLD_DB), mcs.EFFICIENCY_BPS_HZ])
        return cls(gram, leak, margin, schemes, config.has_nulling, float(config.num_users))

    def rates_bps_hz(self, shares: Floats) -> Floats:
        """For each choice of `shares` [environment, choice, K], in the same shape."""
        shape = len(self.leak), shares.shape[1], self.leak.shape[1]
        rates = np.empty(shape)
        write_rates(*self, np.full(shape, shares, float), rates)
        return rates
