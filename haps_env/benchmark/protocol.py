"""Plays held-out episodes. Randomness never depends on actions, so one pass serves every method.

Each method has a `Downlink` of its own, the same one that plays an environment's slots.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from .. import actions
from ..arrays import Floats, energy, unit
from ..beams import Beams
from ..config import Config
from ..downlink import Downlink
from ..errors import whole_number
from ..estimators import Estimation, VaeEstimator
from ..knowledge import Estimate
from ..physics.reward import Outcome
from ..randomness import MAX_SEED, episode_seed
from ..sight import Sight
from ..simulator import Simulator, bytes_per_env
from ..tracker import Tracker
from ..vae.estimator import Vae
from .result import Timing
from .tally import Tally

__all__ = [
    *("MAX_EPISODES", "METRICS", "Method", "Sight", "batches", "episode_seeds", "play"),
    *("play_seeds", "scored_slots", "time_slot"),
]

MAX_EPISODES = 10**7
_BATCH_BYTES = 2**26
_MAX_BATCH = 25
_TIMED_SECONDS = 0.2
_TIMED_SLOTS = 8


class Method(ABC):
    """Chooses the environment's own actions [environment, K, 2M + 1], or `Beams`."""

    vae: Vae | None = None  # gives the method its estimate; without one, it gets the raw report
    track = False  # the estimate is the tracker's, which starts from `vae`
    estimation: Estimation | None = None  # a user's own estimator, in place of both
    sees_true_channel = False
    # A slow method with no memory acts on this many slots, evenly spread. Queues have a memory.
    max_slots: int | None = None

    def start(self, episode: int) -> None:  # noqa: B027
        """Called before each batch of episodes, with the number of the first."""

    def refine(self, sight: Sight) -> Sight:
        """Lets a method put its own estimate in place of the one that it was given."""
        return sight

    def extras(self) -> dict[str, Floats]:
        """Further figures on the batch that was just played, one for each episode."""
        return {}

    @abstractmethod
    def act(self, sight: Sight) -> Floats | Beams: ...


def episode_seeds(seed: int, episodes: Sequence[int]) -> list[int]:
    whole_number("seed", seed, 0, MAX_SEED)
    return [episode_seed("evaluation", int(seed), episode) for episode in episodes]


def batches(config: Config, episodes: int) -> list[range]:
    """The episodes in batches. They depend on the settings alone, and so does the rounding."""
    size = min(max(_BATCH_BYTES // bytes_per_env(config), 1), _MAX_BATCH)
    return [range(start, min(start + size, episodes)) for start in range(0, episodes, size)]


def scored_slots(
    episode_slots: int, max_slots: int | None, report_period_slots: int = 1
) -> set[int]:
    """Slots that are spread evenly over the episode, and over the ages of a held report."""
    count, period = min(max_slots or episode_slots, episode_slots), report_period_slots
    halves = [2 * index + 1 for index in range(count)]
    slots = {half * episode_slots // (2 * count): half * period // (2 * count) for half in halves}
    if period * count > episode_slots:
        return set(slots)
    return {min(slot - slot % period + age, episode_slots - 1) for slot, age in slots.items()}


class _Estimates:
    """Gives each method its estimate. Those that share an estimator share its work."""

    def __init__(self, simulator: Simulator, methods: Sequence[Method]) -> None:
        self._simulator = simulator
        self._estimations: dict[Hashable, Estimation] = {}
        self._found: dict[Hashable, Estimate] = {}
        for method in methods:
            if (key := self._key(method)) and key not in self._estimations:
                self._estimations[key] = self._estimation(simulator.config, method)

    def begin_slot(self) -> None:
        """An estimator with a memory sees every slot, also those in which no method acts."""
        self._found = {}
        for key, estimation in self._estimations.items():
            if estimation.has_memory:
                self._estimate(key)

    def seen_by(self, method: Method, raw: Sight) -> Sight:
        if method.sees_true_channel:
            fading, gain, _ = self._simulator.truth()
            true = Estimate(unit(fading), np.zeros_like(gain), gain * energy(fading))
            return method.refine(raw._replace(estimate=true))
        key = self._key(method)
        return method.refine(raw.with_estimate(self._estimate(key)) if key else raw)

    def _estimate(self, key: Hashable) -> Estimate:
        if key not in self._found:
            known, slot = self._simulator.knowledge, self._simulator.slot
            self._found[key] = self._estimations[key].estimate(known, slot)
        return self._found[key]

    @staticmethod
    def _key(method: Method) -> Hashable:
        vae = (method.vae.fingerprint, method.track) if method.vae else method.track
        return method.estimation or vae

    @staticmethod
    def _estimation(config: Config, method: Method) -> Estimation:
        if method.estimation:
            return method.estimation
        if method.vae and not method.track:
            return Estimation(VaeEstimator(config, method.vae))
        return Estimation(Tracker(config, method.vae))


Watcher = Callable[[Simulator, Floats, Outcome], None]


def play(
    config: Config,
    methods: Mapping[str, Method],
    seed: int,
    episodes: range,
    *,
    watch: Watcher | None = None,
) -> dict[str, dict[str, Floats]]:
    """Plays `episodes` as one batch. Returns each method's part of `Result.per_episode`."""

    def show(simulator: Simulator, downlink: Downlink) -> None:
        if watch and downlink.last.beams:
            watch(simulator, downlink.last.beams.actions(config), downlink.last.outcome)

    return play_seeds(config, methods, episode_seeds(seed, episodes), episodes.start, show)


def play_seeds(
    config: Config,
    methods: Mapping[str, Method],
    seeds: Sequence[int],
    first_episode: int = 0,
    after_slot: Callable[[Simulator, Downlink], None] | None = None,
) -> dict[str, dict[str, Floats]]:
    """`play`, on the episodes with these reset seeds."""
    simulator = Simulator.of_episodes(config, seeds)
    length, period = simulator.episode_slots, config.report_period_slots
    scored = {
        name: scored_slots(length, None if config.has_traffic else method.max_slots, period)
        for name, method in methods.items()
    }
    estimates = _Estimates(simulator, list(methods.values()))
    downlinks = {name: Downlink(simulator) for name in methods}
    tallies = {name: Tally(config) for name in methods}
    for method in methods.values():
        method.start(first_episode)
    for slot in range(1 + max(map(max, scored.values()))):
        if slot:
            simulator.advance()
        estimates.begin_slot()
        for name, method in methods.items():
            if slot in scored[name]:
                sight = estimates.seen_by(method, downlinks[name].begin_slot())
                played = downlinks[name].transmit(actions.as_beams(method.act(sight)))
                tallies[name].add(played, sight.estimate, simulator.truth())
                if after_slot:
                    after_slot(simulator, downlinks[name])
    lengths = {"episode_slots": np.full(len(seeds), length)}
    return {name: tallies[name].means() | lengths | it.extras() for name, it in methods.items()}


def time_slot(config: Config, method: Method, seed: int) -> Timing:
    """Median times for one slot, unbatched, over a fraction of a second."""
    durations: list[tuple[float, float]] = []
    for episode in range(20):
        simulator = Simulator.of_episodes(config, episode_seeds(seed, [episode]))
        downlink, estimates = Downlink(simulator), _Estimates(simulator, [method])
        method.start(episode)
        # Back-to-back slots, as in service: the first one after a reset finds cold caches.
        for _ in range(_TIMED_SLOTS):
            raw, start = downlink.begin_slot(), time.perf_counter()
            estimates.begin_slot()
            sight, middle = estimates.seen_by(method, raw), time.perf_counter()
            chosen = method.act(sight)
            durations.append((middle - start, time.perf_counter() - middle))
            if np.sum(durations) > _TIMED_SECONDS and (len(durations) > 4 or durations[-1][1] > 1):
                return Timing(*(1e3 * np.median(durations, 0)).tolist())
            downlink.transmit(actions.as_beams(chosen))
            simulator.advance()
    return Timing(*(1e3 * np.median(durations, 0)).tolist())
