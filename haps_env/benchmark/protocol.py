"""Plays held-out episodes. Randomness never depends on actions, so one pass serves every method.

Each method has a `Downlink` of its own, the same one that plays an environment's slots.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..config import Config
from ..errors import HapsError, unknown_name, whole_number
from ..simulation.downlink import Downlink
from ..simulation.simulator import Simulator, bytes_per_env
from ..simulation.traffic import why_no_frame_is_lost
from ..support.arrays import Floats
from ..support.parts import part_name
from ..support.randomness import MAX_SEED, SPLITS, episode_seed, episode_set
from ..tasks import actions
from .method import Estimates, Method
from .result import Timing, joined, marks_agree
from .tally import Tally, episode_facts, method_facts
from .user_calls import placed
from .wrapped import play_wrapped

MAX_EPISODES = 10**7
_BATCH_BYTES = 2**26
_MAX_BATCH = 25
_TIMED_SECONDS = 0.2
_TIMED_SLOTS = 8


def checked_protocol(
    episodes: Any, seed: Any, wrappers: Any, split: Any = "test"
) -> tuple[int, int, tuple[Any, ...]]:
    """The arguments that every way of scoring takes, or an error that names the wrong one.

    The seed comes back as the number of an `episode_set`, which is what this module's others take.
    """
    if split not in SPLITS:
        raise unknown_name("split", split, SPLITS)
    is_list = isinstance(wrappers, Sequence) and not isinstance(wrappers, str)
    if not is_list or not all(map(callable, wrappers)):
        raise HapsError(
            f"wrappers must be a list of Wrapper classes, such as [MyWrapper], not {wrappers!r}"
        )
    count = whole_number("episodes", episodes, 1, MAX_EPISODES)
    return count, episode_set(whole_number("seed", seed, 0, MAX_SEED), split), tuple(wrappers)


def episode_seeds(seed: int, episodes: Sequence[int]) -> list[int]:
    """The reset seeds of these episodes of the set number `seed`."""
    whole_number("seed", seed, 0, episode_set(MAX_SEED, SPLITS[-1]))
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


def play(
    config: Config,
    methods: Mapping[str, Method],
    seed: int,
    episodes: range,
    wrappers: Sequence[Any] = (),
) -> dict[str, dict[str, Floats]]:
    """Plays `episodes` as one batch. Returns each method's part of `Result.per_episode`.

    Inside `wrappers` each episode is played alone. A wrapper may pool the environments of a batch
    or draw random numbers, and what it does must not depend on how many a method can take at once.
    """
    seeds = episode_seeds(seed, episodes)
    if not wrappers:
        return play_seeds(config, methods, seeds, episodes.start)
    pairs = list(zip(seeds, episodes, strict=True))
    return {
        name: joined([play_wrapped(config, method, *pair, wrappers) for pair in pairs])
        for name, method in methods.items()
    }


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
    has_memory = config.has_traffic or config.has_link_adaptation
    scored = {
        name: scored_slots(length, None if has_memory else method.max_slots, period)
        for name, method in methods.items()
    }
    estimates = Estimates(simulator, list(methods.values()))
    downlinks = {name: Downlink(simulator) for name in methods}
    tallies = {name: Tally(config) for name in methods}
    with placed(first_episode, len(seeds), 0):
        for method in methods.values():
            method.start(first_episode)

    def play_slot(name: str, method: Method) -> None:
        info_state = estimates.seen_by(method, downlinks[name].begin_slot())
        beams = actions.as_beams(method.act(info_state))
        played = downlinks[name].transmit(beams, info_state.estimate_by_link)
        tallies[name].add(info_state, beams, played, simulator.truth())
        if after_slot:
            after_slot(simulator, downlinks[name])

    for slot in range(1 + max(map(max, scored.values()))):
        if slot:
            simulator.advance()
        with placed(first_episode, len(seeds), slot):
            estimates.begin_slot()
            for name, method in methods.items():
                if slot in scored[name]:
                    play_slot(name, method)
    facts = episode_facts(simulator)
    return {
        name: tallies[name].means() | facts | method_facts(method, len(seeds))
        for name, method in methods.items()
    }


def check_frames_can_be_lost(config: Config, seed: int, length: str = "max_cycles") -> None:
    """Refuses episodes in which silence pays. On a trace, the reset `seed` picks the part."""
    slots = (
        Simulator.of_episodes(config, [seed]).episode_slots if config.trace else config.max_cycles
    )
    reason = why_no_frame_is_lost(config, slots, length)
    if reason:
        raise HapsError(reason)


def check_scorable(config: Config, seed: int) -> None:
    """Refuses settings whose scores would mislead. It draws the first episode to find out."""
    (first,) = episode_seeds(seed, [0])
    check_frames_can_be_lost(config, first)
    if config.channel is None:
        return
    draws = []
    with suppress(HapsError):
        for _ in range(2):
            draws.append(Simulator.of_episodes(config, [first]).marks())
    # A function that fails at once fails in the scored episodes too, which name it.
    if draws and not (len(draws) == 2 and marks_agree(*draws)):
        raise HapsError(
            f"the channel function {part_name(config.channel)} did not repeat its channel for the "
            "same `rng`, so methods would meet different ones; take all randomness from `rng`, "
            "and keep no counter"
        )


def time_slot(config: Config, method: Method, seed: int) -> Timing:
    """Median times for one slot, unbatched, over a fraction of a second."""
    durations: list[tuple[float, float]] = []
    for episode in range(20):
        simulator = Simulator.of_episodes(config, episode_seeds(seed, [episode]))
        downlink, estimates = Downlink(simulator), Estimates(simulator, [method])
        method.start(episode)
        # Back-to-back slots, as in service: the first one after a reset finds cold caches.
        untimed = min(method.untimed_slots, max(simulator.episode_slots - _TIMED_SLOTS, 0))
        for slot in range(untimed + _TIMED_SLOTS):
            raw, start = downlink.begin_slot(), time.perf_counter()
            estimates.begin_slot()
            info_state, middle = estimates.seen_by(method, raw), time.perf_counter()
            chosen = method.act(info_state)
            if slot >= untimed:
                durations.append((middle - start, time.perf_counter() - middle))
            if np.sum(durations) > _TIMED_SECONDS and (len(durations) > 4 or durations[-1][1] > 1):
                return Timing(*(1e3 * np.median(durations, 0)).tolist())
            downlink.transmit(actions.as_beams(chosen), info_state.estimate_by_link)
            simulator.advance()
    return Timing(*(1e3 * np.median(durations, 0)).tolist())
