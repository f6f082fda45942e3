"""Plays a method's episodes in a real vector environment, inside a user's wrappers."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..config import Config
from ..envs.interface import Observed, Rows, StepResult
from ..envs.joint import HapsVectorEnv
from ..errors import HapsError
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..support.arrays import Floats
from ..support.parts import part_name
from ..tasks.actions import as_beams
from ..wrappers import NeighborBeamspace, agent_spaces, apply_wrappers
from ..wrappers.batching import check_independent
from ..wrappers.changes import changes_before_building, what_changes
from ..wrappers.csi import CsiWrapper
from .method import Estimates, Method
from .policy import ObservingMethod
from .tally import Tally, episode_facts


class _MethodLink(CsiWrapper):
    """The innermost wrapper. It shows the estimate that the method is entitled to.

    Attributes:
        info_state: the current slot as the method sees it.
        own_beams: for a method that does not act through the wrappers, this slot's beams.
    """

    info_state: InformationState

    def __init__(self, env: HapsVectorEnv, method: Method) -> None:
        super().__init__(env)
        self._method, self._estimates = method, Estimates(env.simulator, [method])
        self.own_beams: Beams | None = None

    def play(self, actions: Rows | Beams) -> StepResult:
        if self.own_beams is None:
            return super().play(actions)
        arrived = actions.actions(self.config) if isinstance(actions, Beams) else actions
        if not np.array_equal(arrived, self.own_beams.actions(self.config)):
            raise _changes_both()
        return super().play(self.own_beams)

    def _with_csi(self, observed: Observed) -> Observed:
        self._estimates.begin_slot()
        self.info_state = self._estimates.seen_by(self._method, observed.info_state)
        self._core.link_estimate = self.info_state.estimate
        return Observed(self.info_state)


def play_wrapped(
    config: Config,
    method: Method,
    seeds: Sequence[int],
    first_episode: int,
    wrappers: Sequence[Any],
    film: Callable[[HapsVectorEnv], None] | None = None,
) -> dict[str, Floats]:
    """The method's part of `Result.per_episode`, with `wrapped_reward`, for these reset seeds.

    A wrapper may have a memory, so every slot is played, and each batch gets new wrappers.
    `film` is given the environment after each slot, ready to render it.
    """
    observing = method if isinstance(method, ObservingMethod) and method.takes_wrappers else None

    def wrap(env: Any) -> Any:
        return _around_task(env, observing, wrappers) if observing else _rewards_only(env, wrappers)

    if len(seeds) > 1:
        check_independent(lambda count: wrap(HapsVectorEnv(config, count, AutoresetMode.SAME_STEP)))
    core = HapsVectorEnv(config, len(seeds), AutoresetMode.DISABLED, "rgb_array" if film else None)
    link = _MethodLink(core, method)
    env = wrap(link)
    tally, wrapped_reward = Tally(config), np.zeros(len(seeds))
    method.start(first_episode)
    observations, _ = env.reset(seed=list(seeds))
    while core.running:
        estimate, truth = link.info_state.estimate, core.simulator.truth()
        truth = truth._replace(fading=truth.fading.copy())  # the step moves on to the next slot
        slots_before = core.slots_played
        if observing:
            actions = observing.choose(observations)
        else:
            link.own_beams = as_beams(method.act(link.info_state))
            actions = link.own_beams.actions(config).copy()
        observations, reward, terminated, truncated, _ = env.step(actions)
        if core.running and (np.any(terminated) or np.any(truncated)):
            raise HapsError("to be scored, the wrappers must not end an episode: set max_cycles")
        if core.played is None or core.slots_played != slots_before + 1:
            raise HapsError("to be scored, the wrappers must play one slot in each step")
        tally.add(core.played.last, estimate, truth)
        wrapped_reward += reward
        if film:
            film(core)
    further = episode_facts(core.simulator) | {"wrapped_reward": wrapped_reward / core.slots_played}
    env.close()
    return tally.means() | further | method.extras()


def _around_task(env: Any, method: ObservingMethod, wrappers: Sequence[Any]) -> Any:
    if method.neighbors is not None:
        env = NeighborBeamspace(env, method.neighbors, method.actions, method.graph)
    env = apply_wrappers(env, wrappers)
    method.action_space = agent_spaces(env)[1]
    return env


def _rewards_only(env: Any, wrappers: Sequence[Any]) -> Any:
    """A baseline or a precoder makes its own beams, so only a wrapper's reward can apply to it."""
    for wrapper in wrappers:
        # One that is written for another task may not even fit, so its class is asked first.
        changes = changes_before_building(wrapper)
        if changes is None or changes.rewards:
            wrapped = apply_wrappers(env, [wrapper])
            changes = what_changes(wrapped, env)
        if changes.rewards:
            if agent_spaces(wrapped)[1] != agent_spaces(env)[1]:
                raise _changes_both()
            env = wrapped
        elif changes.actions:
            warnings.warn(
                f"{part_name(wrapper)} changes actions, which does not apply to a baseline or a "
                "Precoder: their beams are sent as they are",
                stacklevel=2,
            )
    return env


def _changes_both() -> HapsError:
    return HapsError(
        "a baseline or a Precoder makes its own beams, so it cannot meet the reward of a wrapper "
        "that also changes actions: split that wrapper in two, or score those methods without it"
    )
