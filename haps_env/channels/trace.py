"""Replays a file of channels in place of the built-in models."""

import warnings

import numpy as np

from ..arrays import Array, energy, inner, squared
from ..config import Config
from ..config import settings_of_trace as settings_of_trace
from ..errors import HapsError
from ..physics import channel, geometry
from ..physics.uncertainty import tangent_dimension
from ..randomness import Generators, draw
from .source import ChannelSource, Conditions
from .trace_file import TraceFile, open_trace

FIT_SLOTS = 20
MAX_FITTED_RICIAN = 1e4
PLAUSIBLE_SNR_DB = (-30.0, 60.0)


def _check_fits(config: Config, trace: TraceFile) -> None:
    if (config.num_users, config.num_antennas) != (trace.users, trace.antennas):
        raise HapsError(
            f"trace {trace.path} has {trace.users} users and {trace.antennas} antennas, but "
            f"num_users = {config.num_users} and array_rows × array_cols = {config.num_antennas}"
        )
    if trace.slots <= max(config.delay_slots, 1):
        raise HapsError(
            f"trace {trace.path} has {trace.slots} slots, too short for a feedback delay of "
            f"{config.delay_slots} slots and a slot to fit on; lower feedback_delay_ms, or set "
            "slot_ms to the file's spacing"
        )


class TraceChannel(ChannelSource):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.trace = open_trace(str(config.trace))
        _check_fits(config, self.trace)
        self._scale = channel.from_db(config.trace_gain_db)
        gain = np.median(energy(self.trace.read(0, 0, 1))) * self._scale
        snr_db = 10 * np.log10(gain * config.equal_share_w / config.noise_w)
        if not PLAUSIBLE_SNR_DB[0] <= snr_db <= PLAUSIBLE_SNR_DB[1]:
            warnings.warn(
                f"trace {self.trace.path} gives the median user an implausible SNR of "
                f"{snr_db:.0f} dB; if it was saved without path loss, set trace_gain_db "
                f"({config.trace_gain_db + 10 - snr_db:.0f} would give 10 dB)",
                stacklevel=2,
            )

    def reset(self, generators: Generators, max_cycles: int) -> None:
        first = max(self.config.delay_slots, 1)
        last = max(first, self.trace.slots - max_cycles)
        self._recording = draw(generators, lambda rng: rng.integers(self.trace.recordings))
        self._offset = draw(generators, lambda rng: rng.integers(first, last + 1))
        fits = [self._fit(*start) for start in zip(self._recording, self._offset, strict=True)]
        self._cosines, self._power, self._rician = map(np.stack, zip(*fits, strict=True))

    def _fit(self, recording: int, offset: int) -> tuple[Array, Array, Array]:
        """Direction, mean power and Rician factor, from the slots before the episode."""
        shape, antennas = self.config.array_shape, self.config.num_antennas
        past = self.trace.read(recording, max(0, offset - FIT_SLOTS), offset).swapaxes(0, 1)
        power = energy(past).mean(-1)
        past = (past / np.sqrt(power)[:, None, None]).astype(np.complex64)
        cosines = np.stack([geometry.fit_cosines(user, shape) for user in past])
        along = squared(inner(geometry.steering_vector(cosines, shape)[:, None], past)).mean(-1)
        # White scatter leaves 1/M of its power along the steering vector.
        scatter = (1 - along.astype(float)) * antennas / tangent_dimension(antennas)
        return cosines, power, 1 / np.clip(scatter, 1 / (MAX_FITTED_RICIAN + 1), 1) - 1

    def plan(self, slots: Array, elapsed: Array) -> Conditions:
        zeros = np.zeros((len(slots), *self._power.shape), int)
        # Looking ahead past the file's end repeats its last slot.
        self._planned = np.minimum(slots + self._offset[:, None] + zeros, self.trace.slots - 1)
        gain = np.maximum(self._power * self._scale, channel.MIN_GAIN)
        # A file says nothing of speeds, so the platform takes the scatter as fully aged.
        still = zeros.astype(float)
        return Conditions(
            self._cosines + still[..., None], gain + still, self._rician + still, still, still
        )

    def fading(self, planned: slice, envs: slice, out: Array) -> None:
        for row, env in enumerate(range(len(self._power))[envs]):
            slots = self._planned[planned, env]
            scale = self._power[env, :, None] ** -0.5
            for slot in np.unique(slots):
                times, users = np.nonzero(slots == slot)
                recorded = self.trace.read(self._recording[env], slot, slot + 1)[0]
                out[times, row, users] = (recorded * scale)[users]

    def slots_left(self) -> float:
        return float(self.trace.slots - self._offset.max())

    def max_lost_slots(self) -> Array:
        return self._offset[:, None] - self.config.delay_slots
