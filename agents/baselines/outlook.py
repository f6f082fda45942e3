"""What the platform expects of a slot's links, in the form that the compiled searches take."""

from typing import NamedTuple, Self

import numpy as np

from haps_env.compute.arrays import Complexes, Floats, diagonal, squared
from haps_env.config import Config
from haps_env.physics import mcs
from haps_env.physics.channel import from_db
from haps_env.physics.fleet import Fleet
from haps_env.physics.nulling import Links, rzf_weights

from .searches import write_rates


class Outlook(NamedTuple):
    """`Links` for powers in equal shares of the budget, and how a SINR becomes a rate."""

    gram: Complexes  # [environment, K, K]
    spill: Floats  # [environment, k, j]: what a share on beam j gives user k, beyond the gram's
    noise: Floats  # [environment, K]
    margin: Floats  # [environment, K]: link adaptation's, as a factor
    schemes: Floats  # [2, scheme]: each one's least SINR and its bit/s/Hz; none for Shannon's rate
    nulls: bool
    budget: float  # in shares

    @classmethod
    def of(
        cls, config: Config, links: Links, margin_db: Floats | None = None, stray: float = 0.0
    ) -> Self:
        """For one platform's `links`.

        Args:
            config: the settings.
            links: as the estimates predict them.
            margin_db: with link adaptation, each user's.
            stray: what each beam leaks to every other user, relative to a perfect beam.
        """
        gram, spill = links.gram, _spill(links, stray)
        return cls._per_share(config, gram, spill, config.num_users).with_margin(margin_db)

    @classmethod
    def of_fleet(cls, config: Config, fleet: Fleet, links: Links, stray: float) -> Self:
        """For all platforms together, from the `links` of each. It simplifies in two ways.

        Their budgets count as one. With nulling, a beam protects the other platforms' users as if
        it were its platform's only beam, and only then nulls those of its own platform.
        """
        protected = config.has_nulling * fleet.emphasis(np.zeros(fleet.serving.shape))
        weights = rzf_weights(links, np.asarray(config.equal_share_w), protected)
        amplitudes = links.gram @ weights
        # The inner products of the channels, once the protected directions are taken out.
        gram = fleet.by_beam(amplitudes / diagonal(weights)[..., None, :]) * ~fleet.apart
        spill = (
            fleet.by_beam(_spill(links, stray)) + fleet.by_beam(squared(amplitudes)) * fleet.apart
        )
        return cls._per_share(config, gram, spill, fleet.size * config.num_users)

    @classmethod
    def _per_share(cls, config: Config, gram: Complexes, spill: Floats, budget: int) -> Self:
        gram, spill = (np.ascontiguousarray(config.equal_share_w * each) for each in (gram, spill))
        ones = np.ones(spill.shape[:-1])
        return cls(gram, spill, ones, ones, np.empty((2, 0)), config.has_nulling, float(budget))

    def with_margin(self, margin_db: Floats | None) -> Self:
        """With the rates of link adaptation, if each user's `margin_db` is given."""
        if margin_db is None:
            return self
        schemes = np.stack([from_db(mcs.THRESHOLD_DB), mcs.EFFICIENCY_BPS_HZ])
        return self._replace(margin=from_db(margin_db) * np.ones(self.noise.shape), schemes=schemes)

    def rates_bps_hz(self, shares: Floats) -> Floats:
        """For each choice of `shares` [environment, choice, K], in the same shape."""
        shape = len(self.noise), shares.shape[1], self.noise.shape[1]
        rates = np.empty(shape)
        write_rates(*self, np.full(shape, shares, float), rates)
        return rates


def _spill(links: Links, stray: float) -> Floats:
    to_others = 1 - np.eye(links.leak.shape[-1])
    return links.leak[..., None] + stray * diagonal(links.gram).real[..., None] * to_others
