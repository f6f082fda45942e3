"""The one loop that plays every method. Randomness never depends on actions, so all share a world.

Each method has an `Environment` of its own, the same one that is behind every form.
"""

import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..compute.arrays import Floats, energy, unit
from ..config import Config
from ..envs.environment import Environment
from ..envs.world import World
from ..errors import HapsError
from ..estimation.built_in import built_in_estimation
from ..estimation.estimators import Estimation
from ..physics.knowledge import Estimate
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..tasks.actions import as_beams
from .method import Method
from .user_calls import PolicyError, placed
from .views import Scope
from .wrapping import Wrapped, changes_both, wrapped_for


class Player:
    """One method in a world.

    Attributes:
        slots: those in which it acts; None for all.
        paid: [episode], the sum of the wrappers' mean rewards.
        added: likewise, of each key that they add to the infos.
        estimate_s: how long the last slot's estimate took, if no other player had made it.
        decision_s: how long the last slot's decision took.
    """

    def __init__(self, method: Method, wrapped: Wrapped) -> None:
        self.method, self.wrapped, self.env = method, wrapped, wrapped.env
        self.slots: set[int] | None = None
        self.paid = np.zeros(self.env.num_envs)
        self.added: dict[str, Floats] = {}
        self.estimate_s = self.decision_s = 0.0

    @property
    def is_central(self) -> bool:
        """Whether one platform's actions can rest on another's rows. A hook is given them all."""
        env = self.env
        hooks = self.wrapped.through and (env.outermost("observation") or env.outermost("action"))
        return self.method.scope is Scope.CENTRAL or bool(hooks and env.config.has_fleet)

    def begin_slot(self) -> None:
        """Also pays for the slot before, whose infos hold this one's backlog."""
        self.env.downlink.begin_slot()
        if self.env.hooks and self.env.simulator.slot:
            self.paid += self.env.rewards().mean(-1)
            for key, rows in self.env.added_infos().items():
                self.added[key] = self.added.get(key, 0) + rows.mean(-1)

    def play_slot(self) -> bool:
        """Returns whether the method acted."""
        env = self.env
        if self.slots is not None and env.simulator.slot not in self.slots:
            if env.estimation and env.estimation.has_memory:  # it must see every slot
                env.info_state()
            return False
        start_s = time.perf_counter()
        seen = self.method.refine(self._entitled())
        middle_s = time.perf_counter()
        beams = self._decide(seen)
        self.estimate_s, self.decision_s = middle_s - start_s, time.perf_counter() - middle_s
        env.transmit(beams, seen)
        return True

    def _entitled(self) -> InformationState:
        """Only perfect CSI sees the true channel."""
        if not self.method.sees_true_channel:
            return self.wrapped.informed.info_state()
        fading, gain, _ = self.env.simulator.truth()
        none = np.zeros_like(gain)
        true = Estimate(unit(fading), none, gain * energy(fading), none)
        return self.env.downlink.raw.acting_on(true)

    def _decide(self, seen: InformationState) -> Beams:
        env, through = self.env, self.wrapped.through
        if through:
            observations = env.agents.observations(env.observations(env.inside()))
            return env.beams(through.choose_as(env.agents, observations, seen.fleet), seen)
        if env.hooks and (seen.slot == 0 or env.outermost("observation")):
            env.observations(env.inside())  # a wrapper's reward may rest on its other hooks
        beams = as_beams(self.method.act(seen))
        if env.outermost("action"):
            actions = beams.actions(env.config)
            if not np.array_equal(env.task_actions(actions), actions):
                raise changes_both()
        return beams


def players_in(
    config: Config, methods: Sequence[Method], seeds: Sequence[int], wrappers: Sequence[Any] = ()
) -> list[Player]:
    """At the start of the episodes with these reset seeds, each inside new `wrappers`."""
    world = World(config, len(seeds))
    shared: dict[Hashable, Estimation | None] = {}  # methods with one estimator share its work
    players = []
    for method in methods:
        key = method.estimation or (method.vae and method.vae.fingerprint, method.track)
        if key not in shared:
            shared[key] = method.estimation or built_in_estimation(config, method.vae, method.track)
        players.append(Player(method, wrapped_for(method, world, shared[key], wrappers)))
    world.reset(seeds)
    return players


def play_slots(players: Sequence[Player], slots: int, first_episode: int = 0) -> Iterator[Player]:
    """Yields a player whenever its beams have been sent, while the world is still in that slot."""
    world, episodes = players[0].env.world, players[0].env.num_envs
    with placed(first_episode, episodes, 0):
        for player in players:
            player.method.start(first_episode)
    for slot in range(slots):
        for player in players:
            with placed(first_episode, episodes, slot), _blaming_hooks(player.env):
                if slot == 0:
                    player.begin_slot()
                acted = player.play_slot()
            if acted:
                yield player
        if slot + 1 < slots or any(player.env.hooks for player in players):
            world.advance()
            for player in players:
                with placed(first_episode, episodes, slot), _blaming_hooks(player.env):
                    player.begin_slot()


@contextmanager
def _blaming_hooks(env: Environment) -> Iterator[None]:
    """Names the wrapper whose hook raised."""
    try:
        yield
    except HapsError:  # it names its part already
        raise
    except (Exception, SystemExit) as error:
        for hooks in env.hooks:
            if hooks.running:
                raise PolicyError(f"the wrapper {hooks.name} raised {error!r}") from error
        raise
