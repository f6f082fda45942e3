"""Plays a user's channel function, as a trace that is made anew for each episode."""

import math
from functools import partial

import numpy as np

from ..compute.arrays import Complexes, Floats, energy
from ..compute.memory import require_memory
from ..config import Config
from ..errors import HapsError
from ..parts.names import StoredPart, part_name
from ..parts.returned import returned_array
from ..physics.channel import channel_gain
from ..randomness import Generators
from .builtin import channel_shape
from .replay import FIT_SLOTS, PLAUSIBLE_SNR_DB, Fit, ReplayedChannel, fit_age_slots, snr_db
from .traces.layout import better_layout

# Room for one call beside the stored episodes: its result as complex128, and two temporaries.
_CALL_IN_EPISODES = 6
# Units are wrong if the strongest user's SNR is outside the first range, and is also outside the
# second around what free space would give. Both leave room for the deepest shadow of a city.
_SNR_DB, _BEYOND_FREE_SPACE_DB = (-100.0, PLAUSIBLE_SNR_DB[1]), (-100.0, 40.0)
_FEWEST_LAYOUT_USERS, _LAYOUT_USERS = 4, 32  # fewer can fit another shape by chance


def past_slots(config: Config) -> int:
    """The slots before an episode: the delay, and before it the fit's or two lost reports'."""
    return fit_age_slots(config) + max(FIT_SLOTS, 2 * config.report_period_slots)


def episode_bytes(config: Config) -> int:
    """The memory that one environment needs to hold what a channel function returns."""
    return 8 * math.prod(_episode_shape(config))


def _episode_shape(config: Config) -> tuple[int, ...]:
    """The last slot is that of the final observation."""
    return channel_shape(config, past_slots(config) + config.max_cycles + 1)


class FunctionChannel(ReplayedChannel):
    """Calls `config.channel` once an episode for each environment, and keeps a copy."""

    is_thread_safe = True  # only `reset` calls the function, and `fading` just reads

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        assert config.channel is not None
        self._function = config.channel
        self._title = f"the channel function {part_name(config.channel)}"
        self._has_looked_for_doubts = False

    def reset(self, generators: Generators, max_cycles: int) -> None:
        config = self.config.model_copy(update={"max_cycles": max_cycles})
        calling, (slots, *_, users, antennas) = (
            self._first_platforms(generators),
            _episode_shape(config),
        )
        require_memory(
            (len(calling) + _CALL_IN_EPISODES) * episode_bytes(config),
            f"{slots:,} slots of {self._title}",
            "max_cycles, the number of environments, num_users or the array size",
        )
        episodes, fits = np.empty((len(generators), slots, users, antennas), np.complex64), {}
        for env, rng in enumerate(calling):
            values = self._call(config, rng).reshape(slots, -1, users, antennas)
            for platform, row in enumerate(range(env, len(generators), len(calling))):
                fits[row] = self._store(values[:, platform], episodes[row])
        in_order = [fits[row] for row in range(len(generators))]
        self._begin(
            in_order, np.full(len(generators), past_slots(config)), [range(slots)] * len(fits)
        )
        self._fading, self._episode_slots = episodes, max_cycles

    def _call(self, config: Config, rng: np.random.Generator) -> Complexes:
        """H of one episode, checked. The function may still hold it."""
        if isinstance(self._function, StoredPart):
            raise self._function.error()
        shape = _episode_shape(config)
        axes = "[slot, platform, user, antenna]" if config.has_fleet else "[slot, user, antenna]"
        # A copy, since `frozen` does not guard the values that a `Config` has cached.
        call = partial(self._function, config.model_copy(), rng, shape[0])
        return returned_array(self._title, call, "complex", axes, shape)

    def _store(self, values: Complexes, fading: Complexes) -> Fit:
        """Fits the past of H, and writes conj(H) into `fading` at the fit's unit power."""
        stop = past_slots(self.config) - fit_age_slots(self.config) + 1
        past = np.conj(values[stop - FIT_SLOTS : stop], dtype=np.complex128, order="C")
        # One pass finds every NaN and overflow; the search for its place is left to the error.
        with np.errstate(all="ignore"):
            if not np.isfinite(energy(past)).all():
                raise self._not_finite(values)
            fit = self._fitted(past)
            scale = (fit.power[:, None] ** -0.5).astype(values.real.dtype)
            np.multiply(values, scale, out=fading, casting="same_kind")
            if not np.isfinite(energy(fading)).all():
                raise self._not_finite(values)
        np.conjugate(fading, out=fading)
        self._fill_blocked(fading)
        if not self._has_looked_for_doubts:
            self._check_units_and_order(past)
            self._has_looked_for_doubts = True
        return fit

    def _not_finite(self, values: Complexes) -> HapsError:
        places = np.argwhere(~np.isfinite(values).all(-1))
        if len(places) == 0:
            return HapsError(f"{self._title} returned values too large to be a channel")
        slot, user = places[0]
        return HapsError(
            f"{self._title} returned a NaN or an infinity for user {user} at index {slot} of the "
            f"slots"
        )

    def _check_units_and_order(self, past: Complexes) -> None:
        """Refuses wrong units and a wrong order of antennas in h [time, user, antenna]."""
        config, gains = self.config, energy(past).mean(0)
        strongest_db = snr_db(config, gains.max())
        below_db = snr_db(config, channel_gain(config, 1e3 * config.altitude_km, np.pi / 2))
        lowest_db, highest_db = below_db + np.array(_BEYOND_FREE_SPACE_DB)
        is_plausible = min(lowest_db, _SNR_DB[0]) <= strongest_db <= max(highest_db, _SNR_DB[1])
        if gains.any() and not is_plausible:
            raise HapsError(
                f"{self._title} gives its strongest user an implausible SNR of {strongest_db:.0f} "
                "dB; H must be an amplitude that includes the path loss and the antenna gain"
            )
        sample = past[-1, gains > 0][:_LAYOUT_USERS]
        advice = len(sample) >= _FEWEST_LAYOUT_USERS and better_layout(sample, config.array_shape)
        if advice:
            raise HapsError(
                f"{self._title} has another order of antennas than row × array_cols + column: "
                f"{advice}; reorder them, or set that shape"
            )

    def fading(self, planned: slice, envs: slice, out: Complexes) -> None:
        env_indices = np.arange(len(self._fading))[envs, None]
        users = np.arange(self.config.num_users)
        out[...] = self._fading[env_indices, self._planned[planned, envs], users]

    def slots_left(self) -> float:
        return self._episode_slots

    def marks(self) -> Floats:
        return self._marks_of(self._fading).reshape(self.config.num_platforms, -1).sum(0)
