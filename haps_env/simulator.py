"""The one stateful simulation. It is batched, and its randomness never depends on actions."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np

from .arrays import Array, chunks, scaling_rows
from .channels import channel_source
from .channels.source import Conditions
from .config import Config
from .knowledge import Estimate, Knowledge, Truth
from .memory import keep_freed_memory, require_memory
from .observations import scalars
from .physics import feedback, uncertainty
from .randomness import Generators, complex_normal, draw, episode_generators

# Nothing here depends on actions, so it is worked out ahead, which spreads NumPy's cost per call.
# Scalars come in blocks, which end at slots 10, 50, 100, 150, …: the first suits short episodes.
# The blocks set the order of random draws: changing one changes every episode.
_FIRST_BLOCK_END = 10
_BLOCK_SLOTS = 50
# Vectors come a few slots at a time, by a count that divides the blocks. It changes no result.
_AHEAD_CHOICES = (10, 5, 2)
_MAX_AHEAD_ENTRIES = 60_000

Envs = int | slice  # one environment without its axis, or several
_ALL = slice(None)


def _ahead_slots(config: Config) -> int:
    entries = config.num_users * config.num_antennas
    return next((it for it in _AHEAD_CHOICES if it * entries <= _MAX_AHEAD_ENTRIES), 1)


def bytes_per_env(config: Config) -> int:
    """An upper estimate: the delay line, a step's vectors and spaces, and a block's scalars."""
    vectors = 8 * config.num_antennas * (config.delay_slots + 4 * _ahead_slots(config) + 16)
    block = (_BLOCK_SLOTS + _FIRST_BLOCK_END) * (
        20 * sum(config.array_shape) + (800 if config.environment else 300)
    )
    return config.num_users * (vectors + block + 32 * config.num_users)


class Simulator:
    """Environments in lockstep, with arrays [environment, user, ...] for the current `slot`."""

    def __init__(self, config: Config, num_envs: int = 1) -> None:
        require_memory(
            num_envs * bytes_per_env(config),
            f"{num_envs} environment(s)",
            "the number of environments, num_users, the array size or feedback_delay_ms",
        )
        keep_freed_memory()
        self.config, self.num_envs = config, num_envs
        self._source = channel_source(config)
        shape = (num_envs, config.num_users, config.num_antennas)
        self._ahead = ahead = _ahead_slots(config)
        self._chunks = list(chunks(num_envs, ahead * shape[1] * shape[2]))
        length = ahead * math.ceil((config.delay_slots + max(ahead, 2)) / ahead)
        self._line = np.zeros((length, *shape), np.complex64)  # slot n is at (n − 1) % length

    @classmethod
    def of_episodes(cls, config: Config, seeds: Iterable[int]) -> "Simulator":
        """The episodes that an environment starts on `reset(seed=…)`, one for each seed."""
        parents = [np.random.default_rng(seed) for seed in seeds]
        simulator = cls(config, len(parents))
        simulator.reset(parents)
        return simulator

    @property
    def episode_slots(self) -> int:
        return int(min(self.config.max_cycles, self._source_slots))

    @property
    def knowledge(self) -> Knowledge:
        """What the platform knows."""
        return Knowledge(self.report(), *[part[self._index] for part in self._known[1:]])

    @property
    def feedback(self) -> Estimate:
        """The estimate that the raw report gives."""
        return Estimate(self.report(), self._trace[self._index], self._known.gain[self._index])

    def report(self, envs: Envs = _ALL) -> Array:
        return self._reports[self.slot - self._reports_start, envs]

    def scalars(self, envs: Envs = _ALL) -> Array:
        """The observation's scalars for `feedback`, with no previous SINR."""
        return self._scalars[self._index, envs]

    def truth(self, envs: Envs = _ALL) -> Truth:
        """The channel that this slot's beams meet. It is valid until the next `advance`."""
        now = self._index, envs
        fading = self._line[(self.slot - 1) % len(self._line), envs]
        return Truth(fading, self._known.gain[now], self._true_cosines[now])

    def reset(self, parents: Generators) -> None:
        config, users = self.config, self.config.num_users
        self._source.reset(episode_generators(parents), config.max_cycles)
        self._generators = episode_generators(parents)
        self._source_slots = self._source.slots_left()
        normals = draw(self._generators, lambda rng: rng.standard_normal((users, 2)))
        self._pointing_error = config.pointing_error_rad * normals
        self.slot = 0
        self._plan_block(*self._fill_line())
        self._look_ahead()

    def advance(self) -> None:
        self.slot += 1
        self._index += 1
        if self._index == len(self._trace):
            count = _BLOCK_SLOTS - (self.slot - 1) % _BLOCK_SLOTS
            self._plan_block(*self._plan_channel(self.slot, count))
        if self.slot - self._reports_start == len(self._reports):
            self._look_ahead()

    def _fill_line(self) -> tuple[Array, Conditions]:
        """Simulates the past, so that slot 0 is like any other. Its last plan has the first block.

        The report in hand at slot 0 is `lost` slots older than the delay, with `lost` geometric.
        """
        config, delay = self.config, self.config.delay_slots
        uniform = draw(self._generators, lambda rng: rng.random(config.num_users))
        with np.errstate(divide="ignore"):
            run = np.abs(np.log(uniform) / np.log(config.packet_loss))
        self._lost = np.minimum(run, self._source.max_lost_slots()).astype(int)

        # The slot of that report is planned in the place of the slot before the line starts.
        past = self._line[-delay - 2 : -1]
        rician = []
        for start in range(0, delay + 1, _BLOCK_SLOTS):
            block = past[start : start + _BLOCK_SLOTS]
            beyond = _FIRST_BLOCK_END + 1 if start + len(block) > delay else 0
            slots, now = self._plan_channel(start - delay - 1, len(block) + beyond)
            rician.append(now.rician[: len(block)])
            with scaling_rows():
                for envs, first in product(self._chunks, range(0, len(block), self._ahead)):
                    planned = slice(first, min(first + self._ahead, len(block)))
                    self._source.fading(planned, envs, block[planned, envs])
        self._past_rician = np.concatenate(rician)
        return slots[len(block) :], Conditions(*[part[len(block) :] for part in now])

    def _plan_channel(self, start: int, count: int) -> tuple[Array, Conditions]:
        slots, oldest = np.arange(start, start + count)[:, None, None], -self.config.delay_slots
        elapsed: Array = 1
        if start <= oldest:
            elapsed = np.where(slots < oldest, np.inf, np.where(slots == oldest, self._lost, 1))
            slots = np.where(slots < oldest, oldest - self._lost, slots)
        self._plan_start = start
        return slots, self._source.plan(slots, elapsed)

    def _plan_block(self, slots: Array, now: Conditions) -> None:
        config, count = self.config, len(slots)
        shape = count, config.num_users
        rest = max(config.num_antennas - 1.5, 0)
        uniform = draw(self._generators, lambda rng: rng.random(shape)).swapaxes(0, 1)
        gamma = draw(self._generators, lambda rng: rng.standard_gamma(rest, shape)).swapaxes(0, 1)
        normals = draw(self._generators, lambda rng: rng.standard_normal((3, *shape)))

        self._dropped = uniform < config.packet_loss
        rician = np.concatenate([self._past_rician, now.rician])
        sent_rician, self._past_rician = rician[1 : count + 1].copy(), rician[count:]
        sent = slots - config.delay_slots
        if self.slot == 0:  # `_lost` has settled what arrives at slot 0
            self._dropped[0], sent_rician[0] = False, rician[0]
            sent = sent - (slots == 0) * self._lost
        held = self._held[-1] if self.slot else sent[0]
        self._held: Array = np.maximum.accumulate(np.where(self._dropped, held, sent))
        variance = feedback.quantisation_variance(config, sent_rician)
        self._mix = feedback.report_mix(config, variance, normals.transpose(1, 2, 0, 3), gamma)

        self._index, self._true_cosines = 0, now.cosines
        cosines = now.cosines + self._pointing_error
        self._known = Knowledge(None, cosines, *now[1:], age_slots=slots - self._held)
        self._trace = uncertainty.report_trace(config, self._known)
        self._scalars = scalars(config, self._trace, now.gain, now.rician)

    @scaling_rows()
    def _look_ahead(self) -> None:
        """Makes the channels and the reports from this slot on. They stop at the episode's end."""
        line, slot = self._line, self.slot
        count = self._ahead - (slot - 1) % self._ahead
        if slot <= self.episode_slots:
            count = min(count, self.episode_slots - slot + 1)
        planned = slice(self._index, self._index + count)
        in_plan = slice(slot - self._plan_start, slot - self._plan_start + count)
        fading = line[(slot - 1) % len(line) :][:count]
        first = (slot - 1 - self.config.delay_slots - (slot == 0)) % len(line)
        delayed: Array = slice(first, first + count)
        if delayed.stop > len(line):
            delayed = np.arange(first, delayed.stop) % len(line)
        along, across = self._mix[0][planned], self._mix[1][planned]
        reports = np.empty_like(fading)
        for envs in self._chunks:
            self._source.fading(in_plan, envs, fading[:, envs])
            noise = complex_normal(self._generators[envs], count, line.shape[2:])
            sent = line[delayed, envs]
            feedback.make_report(sent, noise, along[:, envs], across[:, envs], reports[:, envs])
        lost = [axis.tolist() for axis in self._dropped[planned].nonzero()]
        for ahead, env, user in zip(*lost, strict=True):
            earlier = reports[ahead - 1] if ahead else self._reports[-1]
            reports[ahead, env, user] = earlier[env, user]
        self._reports: Array = reports
        self._reports_start = slot
