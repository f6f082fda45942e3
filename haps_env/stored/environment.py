"""The environment on stored episodes, for the vector form, the adapters and the learners."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ..compute.arrays import Floats, Ints, Rows, mapped
from ..envs.environment import Environment
from ..envs.results import Inside
from ..envs.world import Seeds, World
from ..errors import HapsError, NotResetError
from ..physics.fleet import Fleet
from ..physics.knowledge import Estimate, Knowledge
from ..rendering.screen import Screen
from ..simulation.downlink import Downlink
from ..simulation.information import InformationState
from ..tasks.compact import PowerTask
from .playing import Playback, Position
from .storing import Plan
from .tables import Needs

_JUST_THE_TASK = Needs()


def not_stored(what: str) -> HapsError:
    """The error for anything that only live episodes have."""
    return HapsError(f"stored episodes do not keep {what}: leave out stored_episodes")


class _Missing(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array that is not stored. It can be passed on, and any use is refused."""

    def __init__(self, what: str) -> None:
        self._what = what

    def __getitem__(self, rows: Any) -> "_Missing":
        return self

    def copy(self) -> "_Missing":
        return self

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise not_stored(self._what)

    __array__ = __array_ufunc__ = __iter__ = __len__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # as pickle and NumPy probe
            raise AttributeError(name)
        self._refuse()


_NO_REPORT: Any = _Missing("the reports, which have an entry for each antenna")
_NO_ESTIMATE: Any = _Missing("the estimated directions, or their inner products")
_NO_KNOWLEDGE: Any = _Missing("what the platform knows, beyond the observations")


class StoredWorld(World):
    """It draws a key for each episode. Its simulator plays nothing, and only holds the settings.

    Attributes:
        seeds: those of the stored episodes.
        needs: what to store, whatever the environment itself needs.
        plan: what the tables of `playback` hold, once they are stored.
    """

    playback: Playback

    def __init__(self, live: World, num_envs: int, seeds: Sequence[int], needs: Needs) -> None:
        super().__init__(live.simulator.config)
        self.simulator = live.simulator  # the estimator uses its threads
        self.num_envs, self.seeds, self.needs = num_envs, seeds, needs
        self.plan: Plan | None = None

    def keys(self, seed: Seeds) -> Ints:
        """For the next episodes. `seed` is as for `reset`."""
        bits = [rng.bit_generator.random_raw() for rng in self.seeded(seed)]
        return np.array(bits, np.uint64).astype(np.int32)

    def require_live(self, what: str) -> NoReturn:
        raise not_stored(what)


class _StoredDownlink(Downlink):
    """It plays a `Position`, and shows it as a `Downlink` shows a simulator's slot."""

    position: Position

    def __init__(self, world: StoredWorld) -> None:
        self._world = world
        super().__init__(world.simulator, world.num_envs)

    def start(self, keys: Ints, episodes: Ints | None) -> None:
        playback = self._world.playback
        self.restart()
        self.position = playback.start(keys, episodes)
        serves = playback.held(playback.tables.by_estimate.serves, self.position)
        self._world.simulator.fleet = Fleet(serves.shape[1], serves.argmax(1))
        self._show()

    def play(self, share: Floats) -> None:
        self.position, self.last = self._world.playback.advance(self.position, share)
        self._show()

    def _show(self) -> None:
        playback, position = self._world.playback, self.position
        tables, (slot, _, self.state) = playback.tables, position
        estimate = Estimate._make([_NO_ESTIMATE] * len(Estimate._fields))
        if tables.by_estimate.directions is not None:
            if slot % tables.held_slots:  # methods know a held estimate by its very array
                direction = self.raw.estimate_by_link.direction
            else:
                direction = _by_link(playback.held(tables.by_estimate.directions, position))
            rest = playback.now((tables.by_slot.error, tables.by_slot.gain), position)
            estimate = Estimate._make([direction, *_by_link(rest), _NO_ESTIMATE])
        known = _by_link(playback.now(tables.by_slot.knowledge, position))
        known = Knowledge(_NO_REPORT, *known or [_NO_KNOWLEDGE] * (len(Knowledge._fields) - 1))
        fleet = self._world.simulator.fleet
        self._raw = InformationState(estimate, known, self.state, fleet, slot)


def _by_link(rows: Any) -> Any:
    return mapped(lambda it: np.concatenate(it.swapaxes(0, 1)), rows)


class _NoScreen(Screen):
    def __setattr__(self, name: str, value: Any) -> None:
        if name == "mode" and value is not None:
            self.render()
        super().__setattr__(name, value)

    def render(self) -> NoReturn:
        raise not_stored("the beams and the places that rendering draws")


class StoredEnvironment(Environment):
    """Its `world` stores the episodes at the first reset, when all wrappers are known."""

    world: StoredWorld
    downlink: _StoredDownlink
    layout: PowerTask

    def plan(self) -> Plan:
        """What this environment needs stored."""
        needs, world = self.world.needs, self.world
        # A learner's critic reads the platform's knowledge where wrappers hide the task.
        knowledge = bool(self.outermost("observation") or (needs.estimates and self.hooks))
        needs = needs._replace(critic=self.aids.state == "full", knowledge=knowledge)
        return Plan(self.config, self.task, self.estimation, world.seeds, needs)

    def store(self, show_progress: bool = True) -> None:
        """Simulates the episodes, unless that has been done."""
        world, plan = self.world, self.plan()
        if plan != world.plan:
            tables = plan.tables(self.simulator.threads.count, show_progress)
            world.plan, world.playback = plan, Playback(tables)

    def start(self, seed: Seeds = None, episodes: Ints | None = None) -> None:
        """Without `episodes`, each environment draws one."""
        keys = self.world.keys(seed)
        self.store()
        self.downlink.start(keys, episodes)

    def play(self, actions: Rows) -> None:
        like = self.downlink.state.power_w
        self.downlink.play(self.layout.shares(self.task_actions(actions), like))

    @property
    def episode_slots(self) -> int:
        if self.world.plan is None:
            raise NotResetError
        return min(self.world.playback.tables.episode_slots, self.config.max_cycles)

    def info_state(self) -> InformationState:
        return self.downlink.raw

    def inside(self) -> Inside:
        seen = self.info_state()
        return Inside(seen, self.world.playback.observations(self.downlink.position), None)

    def _critic_values(self, inside: Inside) -> Floats:
        playback = self.world.playback
        return playback.now(playback.tables.by_slot.critic, self.downlink.position)

    def _own_parts(self) -> tuple[Downlink, Screen]:
        downlink = _StoredDownlink(self.world)
        return downlink, _NoScreen(self.simulator, downlink)


def on_stored_episodes(
    live: Environment, num_envs: int, seeds: Sequence[int], needs: Needs = _JUST_THE_TASK
) -> StoredEnvironment:
    """With the settings, the task and the estimator of `live`, which has no wrappers."""
    world = StoredWorld(live.world, num_envs, seeds, needs)
    return StoredEnvironment(world, live.task, live.estimation, live.aids)
