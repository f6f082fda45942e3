"""Replays a file of channels in place of the built-in models."""

import math
import warnings

import numpy as np

from ..arrays import Complexes, Floats, Ints, energy, inner, phasor, squared
from ..config import Config, settings_of_trace
from ..knowledge import BLOCKED_ENERGY
from ..physics import channel, geometry
from ..physics.uncertainty import tangent_dimension
from ..randomness import Generators, draw
from .source import MAX_LOST_SLOTS, ChannelSource, ChannelWarning, Conditions
from .trace_checks import PLAUSIBLE_SNR_DB, blocked_warning, checked_trace, doubts

__all__ = ["PLAUSIBLE_SNR_DB", "TraceChannel", "settings_of_trace"]

FIT_SLOTS = 20
MAX_FITTED_RICIAN = 1e4
# A user with no path to fit on is believed to have this SNR at full power, the lowest that an
# observation shows.
_BLOCKED_SNR = 1e-8


class TraceChannel(ChannelSource):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.trace = checked_trace(config)
        for doubt in doubts(config, self.trace):
            warnings.warn(doubt, ChannelWarning, stacklevel=2)
        self._is_closed, self._told_of_blocking = False, bool(self.trace.blocked_users)
        self._scale = channel.from_db(config.trace_gain_db)
        turns = np.random.default_rng(0).random((config.num_users, config.num_antennas))
        self._blocked = phasor(2 * np.pi * turns) * math.sqrt(BLOCKED_ENERGY / config.num_antennas)

    def close(self) -> None:
        self._is_closed = True  # no file is held; the next episode sees it if it was rewritten

    def reset(self, generators: Generators, max_cycles: int) -> None:
        if self._is_closed:
            self.trace, self._is_closed = checked_trace(self.config), False
        first = max(self.config.delay_slots, 1)
        last = max(first, self.trace.slots - max_cycles)
        self._recording = draw(generators, lambda rng: rng.integers(self.trace.recordings))
        self._offset = draw(generators, lambda rng: rng.integers(first, last + 1))
        # The platform can know nothing that is newer than a report.
        stops = self._offset - first + 1
        fits = [self._fit(*it) for it in zip(self._recording, stops, strict=True)]
        self._cosines, self._power, self._rician = map(np.stack, zip(*fits, strict=True))

    def _fit(self, recording: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """Direction, mean power and Rician factor, from the slots before `stop`."""
        config = self.config
        shape, antennas = config.array_shape, config.num_antennas
        past = self.trace.read(recording, max(0, stop - FIT_SLOTS), stop).swapaxes(0, 1)
        power = energy(past).mean(-1)
        power[power == 0] = _BLOCKED_SNR * config.noise_w / (config.max_power_w * self._scale)
        past = (past / np.sqrt(power)[:, None, None]).astype(np.complex64)
        cosines = np.stack([geometry.fit_cosines(user, shape) for user in past])
        along = squared(inner(geometry.steering_vector(cosines, shape)[:, None], past)).mean(-1)
        # White scatter leaves 1/M of its power along the steering vector.
        scatter = (1 - along.astype(float)) * antennas / tangent_dimension(antennas)
        cosines[along == 0] = 0
        return cosines, power, 1 / np.clip(scatter, 1 / (MAX_FITTED_RICIAN + 1), 1) - 1

    def plan(self, slots: Ints, elapsed: Floats) -> Conditions:
        zeros = np.zeros((len(slots), *self._power.shape), int)
        # Looking ahead past the file's end repeats its last slot, which for a still one is all.
        self._planned = np.clip(slots + self._offset[:, None] + zeros, 0, self.trace.slots - 1)
        gain = np.maximum(self._power * self._scale, channel.MIN_GAIN)
        # A file says nothing of speeds, so the platform takes the scatter as fully aged.
        still = zeros.astype(float)
        return Conditions(
            self._cosines + still[..., None], gain + still, self._rician + still, still, still
        )

    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        for row, env in enumerate(range(len(self._power))[envs]):
            slots = self._planned[planned, env]
            scale = self._power[env, :, None] ** -0.5
            # Neighboring slots are read together, since each read of a large file opens it.
            wanted = np.unique(slots)
            for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1):
                times, users = np.nonzero((run[0] <= slots) & (slots <= run[-1]))
                recorded = self.trace.read(self._recording[env], run[0], run[-1] + 1)
                self._tell_of_blocking(recorded)
                out[times, row, users] = (
                    recorded[slots[times, users] - run[0], users] * scale[users]
                )
        blocked = energy(out) < BLOCKED_ENERGY
        out[blocked] = self._blocked[blocked.nonzero()[-1]]

    def _tell_of_blocking(self, recorded: Complexes) -> None:
        """In a large file, a blocked user may first be met in play."""
        if not self._told_of_blocking and not (lit := recorded.any(-1).all(0)).all():
            self._told_of_blocking = True
            warnings.warn(blocked_warning(self.trace, np.flatnonzero(~lit).tolist()), stacklevel=2)

    def slots_left(self) -> float:
        return math.inf if self.trace.is_still else float(self.trace.slots - self._offset.max())

    def max_lost_slots(self) -> Ints | int:
        if self.trace.is_still:
            return MAX_LOST_SLOTS
        return self._offset[:, None] - self.config.delay_slots
