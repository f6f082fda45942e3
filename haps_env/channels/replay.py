"""The base of channels that are given as numbers: a trace, or the result of a user's function.

No model comes with the numbers, so the platform knows only what it can fit to old slots.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Complexes, Floats, Ints, chunks, energy, inner, phasor, squared
from ..config import Config
from ..physics import channel, geometry
from ..physics.knowledge import BLOCKED_ENERGY
from ..physics.uncertainty import tangent_dimension
from .source import ChannelSource, Conditions

FIT_SLOTS = 20
MAX_FITTED_RICIAN = 1e4
PLAUSIBLE_SNR_DB = (-30.0, 60.0)
# A user with no path to fit on is believed to have this SNR at full power, the lowest that an
# observation shows.
_BLOCKED_SNR = 1e-8
# A user fits badly with less of its power along one steering vector. A Rician factor of 0 dB gives
# a half, two platforms' arrays taken as one about 0.3, and a cylinder 0.13.
_BAD_FIT = 0.45


class Fit(NamedTuple):
    """What the platform makes of each user's past, with the leading axes [..., user].

    Attributes:
        cosines: [..., 2], the direction of the steering vector that fits best.
        power: the mean ‖h‖², before any `trace_gain_db`.
        rician: κ, the power along that steering vector over the rest.
        along: the share of the power along it, which is 0 for a user with no path.
    """

    cosines: Floats
    power: Floats
    rician: Floats
    along: Floats


def fit_age_slots(config: Config) -> int:
    """The age at slot 0 of the newest fitted slot: the fit is no newer than a report."""
    return max(config.delay_slots, 1)


def snr_db(config: Config, gain: Floats | float) -> float:
    """The SNR of a matched beam with an equal share of the power, for ‖h‖² = `gain`."""
    return 10 * math.log10(max(gain * config.equal_share_w / config.noise_w, 1e-300))


class ReplayedChannel(ChannelSource):
    """A subclass's `reset` calls `_begin`, and its `fading` looks up the slots `_planned`."""

    def __init__(self, config: Config, gain_db: float = 0.0) -> None:
        super().__init__(config)
        self._scale = channel.from_db(gain_db)
        turns = np.random.default_rng(0).random((config.num_users, config.num_antennas))
        self._blocked = phasor(2 * np.pi * turns) * math.sqrt(BLOCKED_ENERGY / config.num_antennas)

    def _begin(self, fits: Sequence[Fit], offsets: Ints, spans: Sequence[range]) -> None:
        """Starts episodes with slot 0 at `offsets` [environment], within their `spans` of slots."""
        self._fit, self._offsets = Fit(*map(np.stack, zip(*fits, strict=True))), offsets
        self._starts, self._stops = np.array([(span.start, span.stop) for span in spans]).T

    def _fitted(self, past: Complexes) -> Fit:
        """The fit to h [time, user, antenna], as complex128."""
        config = self.config
        shape, antennas = config.array_shape, config.num_antennas
        past = past.swapaxes(0, 1)
        power = energy(past).mean(-1)
        power[power == 0] = _BLOCKED_SNR * config.noise_w / (config.max_power_w * self._scale)
        past = (past / np.sqrt(power)[:, None, None]).astype(np.complex64)
        groups = chunks(len(past), past[0].size)
        cosines = np.concatenate([geometry.fit_cosines(past[users], shape) for users in groups])
        along = squared(inner(geometry.steering_vector(cosines, shape)[:, None], past)).mean(-1)
        # White scatter leaves 1/M of its power along the steering vector.
        scatter = (1 - along.astype(float)) * antennas / tangent_dimension(antennas)
        cosines[along == 0] = 0
        rician = 1 / np.clip(scatter, 1 / (MAX_FITTED_RICIAN + 1), 1) - 1
        return Fit(cosines, power, rician, along)

    def _fill_blocked(self, fading: Complexes) -> None:
        """Gives each zero vector of `fading` [..., user, antenna] a vanishing direction."""
        blocked = energy(fading) < BLOCKED_ENERGY
        fading[blocked] = self._blocked[blocked.nonzero()[-1]]

    def _marks_of(self, fading: Complexes) -> Floats:
        """A fixed random projection of `fading` [environment, slot, user, antenna] and the gains.

        Its spread is about 1. Unlike a checksum, it is the same on a machine that rounds otherwise.
        """
        rng, (slots, users, antennas) = np.random.default_rng(0), fading.shape[1:]
        along = fading @ phasor(2 * np.pi * rng.random((antennas,), np.float32))
        projected = (along * phasor(2 * np.pi * rng.random((slots, users)))).real.sum((1, 2))
        gains = np.log(self._fit.power / self.config.noise_w) @ rng.uniform(0.5, 1, users)
        return projected / math.sqrt(slots * users) + gains / math.sqrt(users)

    def plan(self, slots: Ints, elapsed: Floats | int) -> Conditions:
        cosines, power, rician, _ = self._fit
        zeros = np.zeros((len(slots), *power.shape), int)
        # Looking ahead past the end repeats the last slot, which for a still trace is all.
        stored = slots + self._offsets[:, None] + zeros
        self._planned = np.clip(stored, self._starts[:, None], self._stops[:, None] - 1)
        gain = np.maximum(power * self._scale, channel.MIN_GAIN)
        # The numbers say nothing of speeds, so the platform takes the scatter as fully aged.
        still = zeros.astype(float)
        return Conditions(cosines + still[..., None], gain + still, rician + still, still, still)

    def slots_left(self) -> float:
        return float((self._stops - self._offsets).min())

    def max_lost_slots(self) -> Ints | int:
        return (self._offsets - self._starts)[:, None] - self.config.delay_slots

    def poor_fits(self) -> Floats:
        has_path = self._fit.along > 0
        shares = (has_path & (self._fit.along < _BAD_FIT)).sum(1) / has_path.sum(1).clip(1)
        return shares.reshape(self.config.num_platforms, -1).mean(0)
