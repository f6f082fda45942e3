"""The held-out episodes: their seeds and batches, and each method's score and time in them."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import numpy as np

from ..compute.arrays import Floats
from ..config import Config
from ..errors import HapsError, unknown_name, whole_number
from ..parts.names import part_name
from ..randomness import MAX_SEED, SPLITS, episode_seed, episode_set
from ..simulation.simulator import Simulator
from ..step.queues import why_no_frame_is_lost
from .method import Method
from .notes import CENTRAL, OUTSIDE_WRAPPERS
from .players import play_slots, players_in
from .result import INFO, Timing, joined, marks_agree
from .tally import Tally, episode_facts, method_facts

MAX_EPISODES = 10**7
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
    singly: bool = False,
) -> dict[str, dict[str, Floats]]:
    """Each method's part of `Result.per_episode`, from one batch or `singly` played."""
    if not singly:
        return play_seeds(config, methods, episode_seeds(seed, episodes), episodes.start, wrappers)
    found, each = {}, [range(episode, episode + 1) for episode in episodes]
    for name, method in methods.items():
        found[name] = joined(
            [play(config, {name: method}, seed, it, wrappers)[name] for it in each]
        )
    return found


def play_seeds(
    config: Config,
    methods: Mapping[str, Method],
    seeds: Sequence[int],
    first_episode: int = 0,
    wrappers: Sequence[Any] = (),
) -> dict[str, dict[str, Floats]]:
    """`play`, on the episodes with these reset seeds."""
    players = players_in(config, list(methods.values()), seeds, wrappers)
    simulator, tallies = players[0].env.simulator, {player: Tally(config) for player in players}
    length, last = simulator.episode_slots, 0
    # Where a slot depends on the last, all are played.
    has_memory = config.has_traffic or config.has_link_adaptation or wrappers
    for player in players:
        most = None if has_memory else player.method.max_slots
        player.slots = scored_slots(length, most, config.report_period_slots)
        last = max(last, *player.slots)
    for player in play_slots(players, last + 1, first_episode):
        downlink = player.env.downlink
        tallies[player].add(downlink.seen, downlink.beams, downlink.last, simulator.truth())
    facts, found = episode_facts(simulator), {}
    for name, player in zip(methods, players, strict=True):
        own = tallies[player].means() | facts | method_facts(player.method, len(seeds))
        if wrappers:
            own["wrapped_reward"] = player.paid / length if player.env.hooks else own["reward"]
            own |= {INFO + key: total / length for key, total in player.added.items()}
        if player.wrapped.is_left_out:
            own[OUTSIDE_WRAPPERS] = np.ones(len(seeds))
        if player.is_central:
            own[CENTRAL] = np.ones(len(seeds))
        found[name] = own
        player.env.close()
    return found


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
    if not config.functions:
        return
    draws: list[Any] = []
    with suppress(HapsError):
        for _ in range(2):
            draws.append(Simulator.of_episodes(config, [first]).marks())
    # A function that fails at once fails in the scored episodes too, which name it.
    if draws and not (len(draws) == 2 and marks_agree(*draws)):
        titles = [f"the {name} function {part_name(it)}" for name, it in config.functions.items()]
        raise HapsError(
            f"{' or '.join(titles)} did not repeat its result for the same `rng`, so methods would "
            "meet different episodes; take all randomness from `rng`, and keep no counter"
        )


def time_slot(config: Config, method: Method, seed: int, wrappers: Sequence[Any] = ()) -> Timing:
    """Median times for one slot, unbatched, over a fraction of a second."""
    durations: list[tuple[float, float]] = []
    for episode in range(20):
        (player,) = players_in(config, [method], episode_seeds(seed, [episode]), wrappers)
        length = player.env.simulator.episode_slots
        # Back-to-back slots, as in service: the first one after a reset finds cold caches.
        untimed = min(method.untimed_slots, max(length - _TIMED_SLOTS, 0))
        # A wrapper's hooks must see no slot beyond the episode's end.
        slots = min(_TIMED_SLOTS, length) if wrappers else _TIMED_SLOTS
        with closing(player.env):
            for _ in islice(play_slots([player], untimed + slots, episode), untimed, None):
                durations.append((player.estimate_s, player.decision_s))
                warm = durations[1:]  # the very first may import or compile something
                if np.sum(warm) > _TIMED_SECONDS and (len(warm) > 4 or player.decision_s > 1):
                    return Timing(*(1e3 * np.median(warm, 0)).tolist())
    return Timing(*(1e3 * np.median(durations[1:], 0)).tolist())
