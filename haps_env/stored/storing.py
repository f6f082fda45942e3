"""Simulates episodes once, and keeps what no action changes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ..compute.arrays import Complexes, Floats, Rows, leaves, mapped, squared
from ..compute.memory import require_memory
from ..compute.products import inner_products
from ..config import Config
from ..envs.environment import Environment
from ..envs.results import Inside
from ..envs.world import World
from ..errors import HapsError, whole_number
from ..estimation.estimators import Estimation, VaeEstimator
from ..progress import progress_bar
from ..randomness import episode_seed
from ..simulation.simulator import batches
from ..step.scalars import gain_scalars
from ..tasks.compact import PowerTask
from ..tasks.state import critic_values
from ..tasks.task import Task
from .luck import frames_in_reach
from .tables import ByEstimate, BySlot, Needs, Tables

USUAL_EPISODES, MAX_EPISODES = 1024, 10**7
_SINGLE = {"f": np.float32, "c": np.complex64, "i": np.int32, "b": np.bool_}


def stored_seeds(episodes: object, seed: int = 0) -> range:
    """The reset seeds of so many episodes, which no score and no validation plays."""
    first = episode_seed("stored", seed, 0)
    return range(first, first + whole_number("stored_episodes", episodes, 1, MAX_EPISODES))


def check_storable(task: Task) -> None:
    """Refuses a task whose beams are not the platform's."""
    if task.actions == "beams":
        raise HapsError(
            "stored_episodes keeps no antennas, so the platform must form the beams: give "
            "neighbors, and actions 'levels' or 'power'"
        )


class Plan(NamedTuple):
    """What to store: the episodes with these reset `seeds`."""

    config: Config
    task: Task
    estimation: Estimation | None
    seeds: Sequence[int]
    needs: Needs

    @property
    def held_slots(self) -> int:
        """The raw report and the VAE change a direction only when reports are due."""
        holds = self.estimation is None or isinstance(self.estimation.estimator, VaeEstimator)
        return self.config.report_period_slots if holds else 1

    def check(self, copies: int = 1) -> None:
        """Refuses what cannot be stored, or not `copies` times. It simulates one slot for that."""
        check_storable(self.task)
        with closing(self._started(self.seeds[:1])) as env:
            each_slot, each_estimate = (
                sum(rows.nbytes for rows in leaves(part)) for part in next(self._slots(env))
            )
            slots = env.simulator.episode_slots
        needed_bytes = (slots + 1) * each_slot + (slots // self.held_slots + 1) * each_estimate
        require_memory(
            copies * len(self.seeds) * needed_bytes,
            f"{len(self.seeds)} stored episodes of {slots} slots",
            "stored_episodes, num_users or the length of an episode",
        )

    def tables(self, threads: int = 1, show_progress: bool = True, copies: int = 1) -> Tables:
        """Simulates the episodes. On a trace, all end where the shortest does."""
        self.check(copies)
        count, held, slots = len(self.seeds), self.held_slots, self.config.max_cycles
        with progress_bar("Storing episodes", count, show=show_progress) as advance:
            for batch in batches(self.config, count):
                episodes = slice(batch.start, batch.stop)
                with closing(self._started(self.seeds[episodes], threads)) as env:
                    slots = min(slots, env.simulator.episode_slots)
                    for slot, (now, new) in zip(range(slots + 1), self._slots(env), strict=False):
                        if batch.start == slot == 0:
                            by_slot = _room_for(now, slots + 1, count)
                            by_estimate = _room_for(new, slots // held + 1, count)
                        _write(by_slot, now, slot, episodes)
                        if new:
                            _write(by_estimate, new, slot // held, episodes)
                advance(len(batch))
        return Tables(self.config, held, mapped(lambda it: it[: slots + 1], by_slot), by_estimate)

    def _started(self, seeds: Sequence[int], threads: int = 1) -> Environment:
        env = Environment(World(self.config, len(seeds), threads), self.task, self.estimation)
        env.world.reset(seeds)
        return env

    def _slots(self, env: Environment) -> Iterator[tuple[BySlot, ByEstimate | None]]:
        """The rows [episode, ...] of each slot in turn."""
        assert isinstance(env.layout, PowerTask)
        while True:
            env.downlink.begin_slot()
            seen = env.info_state()
            env.layout.look(seen, env.simulator.threads)
            rows = _Rows(env, Inside(seen, np.empty(0), env.layout.gram), self.needs)
            new = rows.of_estimate(env.layout) if seen.slot % self.held_slots == 0 else None
            yield mapped(np.asarray if self.needs.as_live else _single, (rows.of_slot(), new))
            env.world.advance()


class _Rows(NamedTuple):
    """What is kept of the slot that a live environment is in."""

    env: Environment
    inside: Inside
    needs: Needs

    def of_slot(self) -> BySlot:
        config, simulator, needs = self.env.config, self.env.simulator, self.needs
        seen, truth = self.inside.info_state, simulator.truth()
        fleet, known, (direction, error, gain, _) = seen.fleet, seen.known_by_link, seen[0]
        estimated = config.has_nulling or config.has_link_adaptation or needs.estimates
        return BySlot(
            fleet.own(error),
            gain_scalars(config, fleet.own(known.gain), fleet.own(known.rician)),
            self._by_platform(truth.gain),
            self._for_beams(inner_products(truth.fading, direction, simulator.threads)),
            self._by_platform(error) if estimated else None,
            self._by_platform(gain) if estimated else None,
            critic_values(config, fleet, self.inside.closeness, truth) if needs.critic else None,
            tuple(map(self._by_platform, known[1:])) if needs.knowledge else None,
            self._arrivals_mbit() if needs.as_live or config.traffic is not None else None,
            simulator.block_chance() if needs.as_live else None,
        )

    def of_estimate(self, layout: PowerTask) -> ByEstimate:
        config, directions = self.env.config, None
        if self.needs.estimates:
            coordinates: Any = np.linalg.qr(layout.direction.mT, mode="r")
            directions = self._by_platform(coordinates.mT)
        is_assumed = config.has_nulling or config.has_link_adaptation
        return ByEstimate(
            self._by_platform(self.inside.info_state.fleet.owns),
            layout.closest,
            self._for_beams(layout.gram) if is_assumed else None,
            directions,
        )

    def _by_platform(self, by_link: Rows) -> Rows:
        return self.inside.info_state.fleet.by_platform(by_link).swapaxes(0, 1)

    def _for_beams(self, products: Complexes) -> Floats | Complexes:
        if self.env.config.has_nulling:
            return self._by_platform(products)
        return self.inside.info_state.fleet.by_beam(squared(products))[:, None]

    def _arrivals_mbit(self) -> Floats | None:
        """With each user's frames first, so that every slot needs the same number of places."""
        sizes = self.env.simulator.arrivals_mbit()
        if sizes is None:
            return None
        places = frames_in_reach(self.env.config) if self.env.config.traffic is None else 1
        sizes = np.pad(sizes, [(0, places), (0, 0), (0, 0)])
        first = (sizes == 0).argsort(0, kind="stable")[:places]
        return np.take_along_axis(sizes, first, 0).swapaxes(0, 1)


def _single(rows: Rows) -> Rows:
    return rows.astype(_SINGLE[rows.dtype.kind], copy=False)


def _room_for(rows: Any, times: int, episodes: int) -> Any:
    return mapped(lambda it: np.empty((times, episodes, *it.shape[1:]), it.dtype), rows)


def _write(tables: Any, rows: Any, time: int, episodes: slice) -> None:
    for table, values in zip(leaves(tables), leaves(rows), strict=True):
        table[time, episodes] = values
