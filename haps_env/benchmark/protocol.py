"""Plays held-out episodes. Randomness never depends on actions, so one pass serves every method.

A test holds this to stepping the public environment with the same seeds.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import actions, observations
from ..arrays import Array, energy, inner, squared, unit
from ..config import Config
from ..errors import whole_number
from ..knowledge import Estimate, Knowledge
from ..physics.reward import Outcome
from ..randomness import MAX_SEED, episode_seed
from ..simulator import Simulator, bytes_per_env
from ..vae.estimator import Vae
from .result import METRICS, Timing

MAX_EPISODES = 10**7
_BATCH_BYTES = 2**26
_MAX_BATCH = 25
_TIMED_SECONDS = 0.2
_TIMED_SLOTS = 8


class Sight(NamedTuple):
    """All that a method is given in one slot: [environment, user, ...]."""

    estimate: Estimate
    known: Knowledge
    previous_sinr: Array

    def scalars(self, config: Config) -> Array:
        values = observations.scalars(
            config, self.estimate.error, self.known.gain, self.known.rician
        )
        return observations.with_previous_sinr(values, self.previous_sinr)

    def observations(self, config: Config) -> Array:
        return observations.observe(self.estimate.direction, self.scalars(config))


class Method(ABC):
    """Chooses the environment's own actions [environment, K, 2M + 1]."""

    vae: Vae | None = None  # gives the method its estimate; without one, it gets the raw report
    sees_true_channel = False
    max_slots: int | None = None  # a slow method with no memory acts on this many, evenly spread

    def start(self, episode: int) -> None:  # noqa: B027
        """Called before each batch of episodes, with the number of the first."""

    def refine(self, sight: Sight) -> Sight:
        """Lets a method put its own estimate in place of the one that it was given."""
        return sight

    def extras(self) -> dict[str, Array]:
        """Further figures on the batch that was just played, one for each episode."""
        return {}

    @abstractmethod
    def act(self, sight: Sight) -> Array: ...


def episode_seeds(seed: int, episodes: Sequence[int]) -> list[int]:
    whole_number("seed", seed, 0, MAX_SEED)
    return [episode_seed("evaluation", int(seed), episode) for episode in episodes]


def batches(config: Config, episodes: int) -> list[range]:
    """The episodes in batches. They depend on the settings alone, and so does the rounding."""
    size = min(max(_BATCH_BYTES // bytes_per_env(config), 1), _MAX_BATCH)
    return [range(start, min(start + size, episodes)) for start in range(0, episodes, size)]


def scored_slots(episode_slots: int, max_slots: int | None) -> set[int]:
    count = min(max_slots or episode_slots, episode_slots)
    return {(2 * index + 1) * episode_slots // (2 * count) for index in range(count)}


def _estimate(simulator: Simulator, method: Method) -> Estimate:
    if method.sees_true_channel:
        fading, gain, _ = simulator.truth()
        return Estimate(unit(fading), np.zeros_like(gain), gain * energy(fading))
    if method.vae is None:
        return simulator.feedback
    return method.vae.estimate(simulator.config, simulator.knowledge)


def _metrics(true: Outcome, predicted: Outcome, alignment: Array) -> list[Array]:
    """In the order of METRICS, with the SINRs still linear."""
    means = (true.outage, true.reward, true.sinr, predicted.sinr, alignment)
    outage, reward, sinr, estimated, aligned = (values.mean(-1) for values in means)
    total_w = true.power_w.sum(-1)
    return [true.energy_efficiency_mbit_j, outage, reward, sinr, total_w, estimated, aligned]


def play(
    config: Config,
    methods: Mapping[str, Method],
    seed: int,
    episodes: range,
    *,
    watch: Callable[[Simulator, Array, Outcome], None] | None = None,
) -> dict[str, dict[str, Array]]:
    """Plays `episodes` as one batch. Returns each method's part of `Result.per_episode`."""
    simulator = Simulator.of_episodes(config, episode_seeds(seed, episodes))
    length = simulator.episode_slots
    scored = {name: scored_slots(length, method.max_slots) for name, method in methods.items()}
    sums = {name: np.zeros((len(METRICS), len(episodes))) for name in methods}
    previous = dict.fromkeys(methods, np.zeros((len(episodes), config.num_users)))
    for method in methods.values():
        method.start(episodes.start)
    for slot in range(1 + max(map(max, scored.values()))):
        if slot:
            simulator.advance()
        truth, known = simulator.truth(), simulator.knowledge
        estimates: dict[object, Estimate] = {}
        for name, method in methods.items():
            if slot not in scored[name]:
                continue
            source = (method.sees_true_channel, method.vae and method.vae.fingerprint)
            if source not in estimates:
                estimates[source] = _estimate(simulator, method)
            sight = method.refine(Sight(estimates[source], known, previous[name]))
            chosen = method.act(sight)
            true = actions.transmit(config, truth, chosen)
            previous[name] = true.sinr
            predicted = actions.predict(config, sight.estimate, chosen)
            along = squared(inner(sight.estimate.direction, truth.fading))
            sums[name] += _metrics(true, predicted, along / energy(truth.fading))
            if watch:
                watch(simulator, chosen, true)
    lengths = {"episode_slots": np.full(len(episodes), length)}
    return {
        name: _per_episode(sums[name], len(scored[name])) | lengths | method.extras()
        for name, method in methods.items()
    }


def _per_episode(sums: Array, slots: int) -> dict[str, Array]:
    values = dict(zip(METRICS, sums / slots, strict=True))
    for name in ("sinr_db", "estimated_sinr_db"):
        values[name] = 10 * np.log10(np.maximum(values[name], 1e-12))
    return {**values, "slots": np.full(sums.shape[1], slots)}


def time_slot(config: Config, method: Method, seed: int) -> Timing:
    """Median times for one slot, unbatched, over a fraction of a second."""
    durations: list[tuple[float, float]] = []
    for episode in range(20):
        simulator = Simulator.of_episodes(config, episode_seeds(seed, [episode]))
        method.start(episode)
        # Back-to-back slots, as in service: the first one after a reset finds cold caches.
        for _ in range(_TIMED_SLOTS):
            known, start = simulator.knowledge, time.perf_counter()
            sight = Sight(_estimate(simulator, method), known, np.zeros_like(known.gain))
            sight, middle = method.refine(sight), time.perf_counter()
            method.act(sight)
            durations.append((middle - start, time.perf_counter() - middle))
            if np.sum(durations) > _TIMED_SECONDS and (len(durations) > 4 or durations[-1][1] > 1):
                return Timing(*(1e3 * np.median(durations, 0)).tolist())
            simulator.advance()
    return Timing(*(1e3 * np.median(durations, 0)).tolist())
