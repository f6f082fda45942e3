"""Plays one episode of a method in a real vector environment, inside a user's wrappers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..config import Config
from ..envs.chain import inward
from ..envs.interface import Observed, Rows, StepResult
from ..envs.joint import HapsVectorEnv
from ..errors import HapsError
from ..simulation.beams import Beams
from ..simulation.information import InformationState
from ..support.arrays import Floats
from ..tasks.actions import as_beams
from ..wrappers import NeighborBeamspace, agent_spaces, apply_wrappers
from ..wrappers.changes import changes_before_building, what_changes
from ..wrappers.csi import CsiWrapper
from .method import Estimates, Method
from .notes import OUTSIDE_WRAPPERS
from .policy import ObservingMethod
from .tally import Tally, episode_facts, method_facts
from .user_calls import PolicyError, placed


class _MethodLink(CsiWrapper):
    """The innermost wrapper. It shows the estimate that the method is entitled to.

    Attributes:
        info_state: the current slot as the method sees it.
        own_beams: for a method that does not act through the wrappers, this slot's beams.
    """

    info_state: InformationState

    def __init__(self, env: HapsVectorEnv, method: Method, episode: int) -> None:
        super().__init__(env)
        self._episode = episode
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
        with placed(self._episode, 1, observed.info_state.slot):
            self._estimates.begin_slot()
            self.info_state = self._estimates.seen_by(self._method, observed.info_state)
        self._core.link_estimate = self.info_state.estimate_by_link
        return Observed(self.info_state)


def play_wrapped(
    config: Config,
    method: Method,
    seed: int,
    episode: int,
    wrappers: Sequence[Any],
    film: Callable[[HapsVectorEnv], None] | None = None,
) -> dict[str, Floats]:
    """The method's part of `Result.per_episode`, with `wrapped_reward`, for this reset seed.

    A wrapper may have a memory, so every slot is played, and each episode gets new wrappers.
    `film` is given the environment after each slot, ready to render it.
    """
    observing = method if isinstance(method, ObservingMethod) and method.takes_wrappers else None
    core = HapsVectorEnv(config, 1, AutoresetMode.DISABLED, "rgb_array" if film else None)
    link = _MethodLink(core, method, episode)
    if observing:
        env, is_left_out = _around_task(link, observing, wrappers), False
    else:
        env, is_left_out = _rewards_only(link, wrappers)
    tally, wrapped_reward = Tally(config), np.zeros(1)
    with placed(episode, 1, 0), _blaming_wrappers(env):
        method.start(episode)
        observations, _ = env.reset(seed=[seed])
    while core.running:
        seen, truth = link.info_state, core.simulator.truth()
        truth = truth._replace(fading=truth.fading.copy())  # the step moves on to the next slot
        slot = core.slots_played
        with placed(episode, 1, slot):
            if observing:
                actions = observing.choose(observations)
            else:
                link.own_beams = as_beams(method.act(link.info_state))
                actions = link.own_beams.actions(config).copy()
            with _blaming_wrappers(env):
                observations, reward, terminated, truncated, _ = env.step(actions)
        if core.running and (np.any(terminated) or np.any(truncated)):
            raise HapsError("to be scored, the wrappers must not end an episode: set max_cycles")
        if core.played is None or core.played.beams is None or core.slots_played != slot + 1:
            raise HapsError("to be scored, the wrappers must play one slot in each step")
        tally.add(seen, core.played.beams, core.played.last, truth)
        wrapped_reward += reward
        if film:
            film(core)
    facts = episode_facts(core.simulator) | method_facts(method, 1)
    if is_left_out:
        facts[OUTSIDE_WRAPPERS] = np.ones(1)
    env.close()
    return tally.means() | facts | {"wrapped_reward": wrapped_reward / core.slots_played}


@contextmanager
def _blaming_wrappers(env: Any) -> Iterator[None]:
    """Names the wrapper whose code raised: the last of them in the traceback."""
    try:
        yield
    except HapsError:  # it names its part already
        raise
    except (Exception, SystemExit) as error:
        layers = {id(layer): type(layer).__name__ for layer in inward(env)}
        owners = [id(frame.f_locals.get("self")) for frame, _ in walk_tb(error.__traceback__)]
        name = next((layers[it] for it in reversed(owners) if it in layers), type(env).__name__)
        raise PolicyError(f"the wrapper {name} raised {error!r}") from error


def _around_task(env: Any, method: ObservingMethod, wrappers: Sequence[Any]) -> Any:
    if method.neighbors is not None:
        env = NeighborBeamspace(env, method.neighbors, method.actions, method.graph)
    env = apply_wrappers(env, wrappers)
    method.action_space = agent_spaces(env)[1]
    return env


def _rewards_only(env: Any, wrappers: Sequence[Any]) -> tuple[Any, bool]:
    """For a method that makes its own beams. Also says whether more than rewards would change."""
    is_left_out = False
    for wrapper in wrappers:
        try:
            wrapped = apply_wrappers(env, [wrapper])
            changes = what_changes(wrapped, env)
        except HapsError:
            # One that is written for another task may not fit, and need not if it pays nothing.
            declared = changes_before_building(wrapper)
            if declared is None or declared.rewards:
                raise
            changes = declared
        if changes.rewards:
            if agent_spaces(wrapped)[1] != agent_spaces(env)[1]:
                raise _changes_both()
            env = wrapped
        is_left_out |= changes.observations or changes.actions
    return env, is_left_out


def _changes_both() -> HapsError:
    return HapsError(
        "a baseline or a Precoder makes its own beams, so it cannot meet the reward of a wrapper "
        "that also changes actions: split that wrapper in two, or score those methods without it"
    )
