"""The one stateful simulation. It is batched, and its randomness never depends on actions."""

from collections.abc import Iterable

import numpy as np

from .arrays import Array, chunks
from .channels import channel_source
from .config import Config
from .knowledge import Estimate, Knowledge, Truth
from .memory import require_memory
from .physics import feedback, uncertainty
from .randomness import Generators, complex_normal, draw, episode_generator

# Scalars are worked out for this many slots at once, which spreads NumPy's cost per call.
# The order of random draws depends on it, so changing it changes every seeded episode.
_BLOCK_SLOTS = 16


def bytes_per_env(config: Config) -> int:
    """An upper estimate: the delay line, a step's vectors and spaces, and a block's scalars."""
    vectors = 8 * config.num_antennas * (config.delay_slots + 16)
    block = _BLOCK_SLOTS * (16 * sum(config.array_shape) + (800 if config.environment else 300))
    return config.num_users * (vectors + block + 32 * config.num_users)


class Simulator:
    """Environments in lockstep. After `reset` or `advance`, it holds the current slot's:

    `knowledge`: what the platform knows.
    `feedback`: the estimate that the raw report gives.
    `truth`: the channel that this slot's beams meet, valid until the next `advance`.
    """

    def __init__(self, config: Config, num_envs: int = 1) -> None:
        require_memory(
            num_envs * bytes_per_env(config),
            f"{num_envs} environment(s)",
            "the number of environments, num_users, the array size or feedback_delay_ms",
        )
        self.config, self.num_envs = config, num_envs
        self._source = channel_source(config)
        self._shape = (config.num_users, config.num_antennas)
        self._chunks = list(chunks(num_envs, config.num_users * config.num_antennas))
        self._line = np.zeros((config.delay_slots + 1, num_envs, *self._shape), np.complex64)

    @classmethod
    def of_episodes(cls, config: Config, seeds: Iterable[int]) -> "Simulator":
        """The episodes that an environment starts on `reset(seed=…)`, one for each seed."""
        parents = [np.random.default_rng(seed) for seed in seeds]
        simulator = cls(config, len(parents))
        simulator.reset(parents)
        return simulator

    @property
    def episode_slots(self) -> int:
        return int(min(self.config.max_cycles, self._source.slots_left()))

    def reset(self, parents: Generators) -> None:
        config, users = self.config, self.config.num_users
        self._generators = generators = [episode_generator(parent) for parent in parents]
        self._source.reset(generators, config.max_cycles)
        normals = draw(generators, lambda rng: rng.standard_normal((users, 2)))
        self._pointing_error = config.pointing_error_rad * normals
        self._fill_line()
        self.slot = -1
        self.advance()

    def _fill_line(self) -> None:
        """Simulates the past, so that slot 0 is like any other.

        The report in hand at slot 0 is `lost` slots older than the delay, with `lost` geometric.
        """
        config, delay = self.config, self.config.delay_slots
        uniform = draw(self._generators, lambda rng: rng.random(config.num_users))
        with np.errstate(divide="ignore"):
            run = np.abs(np.log(uniform) / np.log(config.packet_loss))
        self._lost = np.minimum(run, self._source.max_lost_slots()).astype(int)
        self._first_sent = np.empty(self._line.shape[1:], np.complex64)
        self._source.plan(-delay - self._lost[None], np.array(np.inf))
        self._write_fading(0, self._first_sent)
        for start in range(-delay, 0, _BLOCK_SLOTS):
            slots = self._plan_channel(start, min(start + _BLOCK_SLOTS, 0))
            for index, slot in enumerate(slots.flat):
                self._write_fading(index, self._line[slot % len(self._line)])

    def _write_fading(self, index: int, out: Array) -> None:
        for envs in self._chunks:
            self._source.fading(index, envs, self._generators[envs], out[envs])

    def _plan_channel(self, start: int, stop: int) -> Array:
        slots = np.arange(start, stop)[:, None, None]
        self._source.plan(slots, np.where(slots == -self.config.delay_slots, self._lost, 1))
        return slots

    def _plan_block(self) -> None:
        config, shape = self.config, (_BLOCK_SLOTS, self.config.num_users)
        slots = self._plan_channel(self.slot, self.slot + _BLOCK_SLOTS)
        rest = max(config.num_antennas - 1.5, 0)
        uniform = draw(self._generators, lambda rng: rng.random(shape)).swapaxes(0, 1)
        gamma = draw(self._generators, lambda rng: rng.standard_gamma(rest, shape)).swapaxes(0, 1)
        normals = draw(self._generators, lambda rng: rng.standard_normal((3, *shape)))

        self._dropped = uniform < config.packet_loss
        if self.slot == 0:
            self._dropped[0] = False  # `_lost` has settled what arrives at slot 0
        sent = slots - config.delay_slots - (slots == 0) * self._lost
        held = sent[0] if self.slot == 0 else self._held[-1]
        self._held = np.maximum.accumulate(np.where(self._dropped, held, sent))
        variance = feedback.quantisation_variance(config, self._source.conditions(sent).rician)
        self._mix = feedback.report_mix(config, variance, np.moveaxis(normals, 0, 2), gamma)

        self._now = now = self._source.conditions(slots)
        cosines = now.cosines + self._pointing_error
        self._known = Knowledge(None, cosines, *now[1:], age_slots=slots - self._held)
        self._trace = uncertainty.report_trace(config, self._known)

    def advance(self) -> None:
        self.slot += 1
        index = self.slot % _BLOCK_SLOTS
        if index == 0:
            self._plan_block()
        fading = self._line[self.slot % len(self._line)]
        sent = self._line[(self.slot + 1) % len(self._line)] if self.slot else self._first_sent
        along, across = self._mix[0][index], self._mix[1][index]
        report = np.empty_like(fading)
        for envs in self._chunks:
            generators = self._generators[envs]
            self._source.fading(index, envs, generators, fading[envs])
            noise = complex_normal(generators, self._shape)
            feedback.make_report(sent[envs], noise, along[envs], across[envs], report[envs])
        if self.slot:
            dropped = self._dropped[index]
            report[dropped] = self.knowledge.report[dropped]
        self.knowledge: Knowledge = Knowledge(report, *[part[index] for part in self._known[1:]])
        self.feedback = Estimate(report, self._trace[index], self.knowledge.gain)
        self.truth = Truth(fading, self.knowledge.gain, self._now.cosines[index])
