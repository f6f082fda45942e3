"""The batched environment: it drives the world and the step, and calls the wrappers' hooks."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from ..compute.arrays import Bools, Floats, Rows
from ..config import Config
from ..errors import HapsError, true_or_false, unknown_name
from ..estimation.built_in import built_in_estimation
from ..estimation.estimators import Estimation
from ..estimation.vae.estimator import Vae
from ..estimation.vae.store import vae_for
from ..rendering.screen import Screen
from ..simulation.beams import Beams
from ..simulation.downlink import Downlink
from ..simulation.information import InformationState
from ..step.observations import action_masks
from ..step.queues import why_no_frame_is_lost
from ..tasks.spaces import Spaces
from ..tasks.state import STATE_KINDS, critic_values, state_space
from ..tasks.task import Aids, Task
from .agents import Platforms, Users
from .hooks import Hooks
from .results import Inside, Step
from .rewards import TEAM, check_reward, named_reward
from .world import Seeds, World

_NO_AIDS = Aids()


class Changes(NamedTuple):
    """Whether wrappers change what the agents observe, choose and are paid."""

    observations: bool
    actions: bool
    rewards: bool


class Environment:
    """One policy's episodes in a `World`, on arrays with an environment axis.

    Its parts never change. A wrapper gets another environment from a method `with_…`, which has
    one part more and plays the same episodes, on the same `world` and `downlink`.

    Attributes:
        estimation: gives the observed estimate. None stands for the raw report.
        layout: makes the task's observations, and turns its actions into beams.
        hooks: those of each wrapper, innermost first.
        spaces: one user's, outside all hooks.
        agents: repack the users' arrays for the agents.
        pays_team: whether a team's reward has been asked for.
    """

    def __init__(
        self, world: World, task: Task, estimation: Estimation | None = None, aids: Aids = _NO_AIDS
    ) -> None:
        self.world, self.simulator = world, world.simulator
        self.estimation, self.aids = estimation, aids
        check_reward(self.config, aids.reward)
        if aids.state not in STATE_KINDS:
            raise unknown_name("state", aids.state, STATE_KINDS)
        if true_or_false("masks", aids.masks) and task.actions != "levels":
            raise HapsError("masks belong to discrete actions: give actions='levels'")
        self.downlink, self.screen = self._own_parts()
        self.pays_team = aids.reward == TEAM
        self._arrange(task, ())

    @classmethod
    def alone(
        cls,
        config: Config,
        task: Task,
        num_envs: int = 1,
        threads: int = 1,
        aids: Aids = _NO_AIDS,
        vae: Vae | None = None,
    ) -> "Environment":
        """In a world of its own. `vae` stands in for the weights that suit `config`."""
        if config.has_nulling and task.actions == "beams":
            message = "precoder has no effect with actions = 'beams', where agents form the beams"
            warnings.warn(message, stacklevel=4)
        world = World(config, num_envs, threads)
        weights = (vae or vae_for(config)) if task.vae else None
        estimation = built_in_estimation(config, weights, task.track, world.simulator.threads)
        return cls(world, task, estimation, aids)

    @property
    def config(self) -> Config:
        return self.simulator.config

    @property
    def num_envs(self) -> int:
        return self.world.num_envs

    @property
    def episode_slots(self) -> int:
        """`max_cycles`, or fewer if a trace ends first."""
        return self.simulator.episode_slots

    # Playing.

    def reset(self, seed: Seeds = None) -> Step:
        """Starts an episode in each environment."""
        self.start(seed)
        too_short = why_no_frame_is_lost(self.config, self.episode_slots)
        if too_short:
            warnings.warn(too_short, stacklevel=3)
        return self._shown(np.zeros((self.num_envs, self.config.num_users)))

    def step(self, actions: Rows) -> Step:
        """Plays a slot of `running` episodes, with the users' actions as `agents` checks them."""
        self.play(actions)
        return self._shown(self.rewards())

    def start(self, seed: Seeds = None) -> None:
        """`reset`, with nothing shown."""
        self.world.reset(seed)
        self.downlink.restart()
        self.screen.clear()
        self.downlink.begin_slot()

    def play(self, actions: Rows) -> None:
        """`step`, with nothing shown."""
        seen = self.info_state()
        self.transmit(self.beams(actions, seen), seen)
        self.world.advance()
        self.downlink.begin_slot()

    def close(self) -> None:
        """Ends the threads, and lets go of any file or window, also those of its wrappers."""
        if self.hooks:
            self.hooks[-1].owner.close()  # each wrapper closes what it wraps, down to the bare one
        else:
            self.simulator.close()
            self.screen.close()

    @property
    def running(self) -> bool:
        """Whether the episodes go on. Before the first reset, it raises `NotResetError`."""
        return self.downlink.raw.slot < self.episode_slots

    def going_on(self) -> "Environment":
        """Itself, or an error if the episodes have ended. Ask before any action is checked."""
        if not self.running:
            raise HapsError("the episode has ended; call reset()")
        return self

    # The parts of a slot, in order. The benchmark calls them, as its methods share a world.

    def info_state(self) -> InformationState:
        """The current slot, through the estimator."""
        raw, estimation = self.downlink.raw, self.estimation
        return raw.with_estimate(self.world.estimate(estimation)) if estimation else raw

    def inside(self) -> Inside:
        """The current slot, as the task shows it."""
        seen = self.info_state()
        return Inside(seen, self.layout.observe(seen, self.simulator.threads), self.layout.gram)

    def observations(self, inside: Inside) -> Rows:
        """Once in a slot: the users' observations, through the hooks."""
        rows = inside.observations
        for hooks in self.hooks:
            if inside.info_state.slot == 0:
                hooks.start_episode()
            if "observation" in hooks.defined:
                hooks.observation(rows, inside.info_state.known)
                rows = hooks.shown
        return rows

    def task_actions(self, actions: Rows) -> Rows:
        """The users' checked `actions`, through the hooks from the outermost in."""
        for hooks in reversed(self.hooks):
            actions = hooks.action(actions)
        return actions

    def beams(self, actions: Rows, seen: InformationState) -> Beams:
        """What the users' checked `actions` ask for."""
        return self.layout.beams(self.task_actions(actions), seen)

    def transmit(self, beams: Beams, seen: InformationState) -> None:
        """Plays the slot. The world must then advance, and the downlink begin the next."""
        self.downlink.transmit(beams, seen)
        self.screen.record()

    def rewards(self) -> Floats:
        """Once in a slot: the users' rewards for the slot before, through the hooks."""
        rewards = self.downlink.last.outcome.reward
        if self.aids.reward:
            rewards = named_reward(self.config, self.aids.reward, rewards, self.downlink.info())
        rewards, added = rewards.astype(float), None
        for hooks in self.hooks:
            if "reward" in hooks.defined:
                rewards = hooks.reward(rewards, self.downlink.info(), added or {})
                added = hooks.added
        return rewards

    def _shown(self, rewards: Floats) -> Step:
        inside, agents = self.inside(), self.agents
        rows = self.observations(inside)
        self.screen.refresh()
        return Step(
            agents.observations(rows),
            agents.rewards(rewards),
            not self.running,
            agents.infos(self.downlink.info() | self.added_infos()),
            self.masks() if self.aids.masks else None,
            self.downlink.last.outcome.reward,
            inside,
        )

    # What can be asked for at any time.

    def added_infos(self) -> dict[str, Floats]:
        """What hooks added for the slot before. After a reset, 0 for each key that is known."""
        last = self.outermost("reward")
        added = last and last.added
        if not added:
            return {}
        is_first = self.downlink.raw.slot == 0
        return {key: np.zeros(it.shape) if is_first else it.copy() for key, it in added.items()}

    def masks(self) -> Bools:
        """[environment, agent, ..., level], for the slot that the next step plays."""
        return self.agents.masks(action_masks(self.downlink.raw.state))

    def state(self) -> Floats:
        """[environment, size]: all users' observations, and what `state="full"` adds."""
        last = self.outermost("observation")
        if self.aids.state != "full":
            return (last.shown if last else self.inside().observations).reshape(self.num_envs, -1)
        inside = self.inside()
        states = (last.shown if last else inside.observations).reshape(self.num_envs, -1)
        return np.concatenate([states, self._critic_values(inside)], -1)

    def _critic_values(self, inside: Inside) -> Floats:
        fleet = inside.info_state.fleet
        return critic_values(self.config, fleet, inside.closeness, self.simulator.truth())

    def state_space(self) -> Box:
        """That of one environment's `state`."""
        return state_space(self.config, self.spaces.observation, self.aids.state)

    def info_shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of a step's infos, before any is played."""
        rows = (self.config.num_users,) if isinstance(self.agents, Platforms) else ()
        last = self.outermost("reward")
        keys = [*self.downlink.info(), *((last and last.added) or ())]
        return dict.fromkeys(keys, (self.num_envs, len(self.agents.names), *rows))

    def outermost(self, hook: str) -> Hooks | None:
        """The last wrapper that has this hook."""
        return next((hooks for hooks in reversed(self.hooks) if hook in hooks.defined), None)

    def changes_from(self, inner: "Environment") -> Changes:
        """What the wrappers between `inner` and this environment change."""
        added = {hook for hooks in self.hooks[len(inner.hooks) :] for hook in hooks.defined}
        repacked = self.task != inner.task or self.agents.group != inner.agents.group
        observes = repacked or self.estimation is not inner.estimation or "observation" in added
        return Changes(observes, repacked or "action" in added, "reward" in added)

    # What wrappers add.

    def with_estimation(self, estimation: Estimation | None) -> "Environment":
        """With this estimator in the place of its own."""
        return self._copy(estimation=estimation)

    def with_task(self, task: Task) -> "Environment":
        """With this task in the place of its own. No hook may read or change the spaces."""
        made = self._copy()
        made._arrange(task, self.hooks)
        return made

    def with_hooks(self, hooks: Hooks, pays_team: bool = False) -> "Environment":
        """With these hooks outside all others."""
        made = self._copy(hooks=(*self.hooks, hooks), spaces=hooks.spaces)
        made.pays_team = self.pays_team or pays_team
        made.agents = Users(self.config.num_users, hooks.spaces)
        return made.with_platform_agents() if isinstance(self.agents, Platforms) else made

    def with_platform_agents(self) -> "Environment":
        """With an agent for each platform."""
        return self._copy(agents=Platforms(self.simulator, self.spaces, self.pays_team))

    def _own_parts(self) -> tuple[Downlink, Screen]:
        downlink = Downlink(self.simulator)
        return downlink, Screen(self.simulator, downlink)

    def _copy(self, **parts: Any) -> "Environment":
        made = copy.copy(self)
        vars(made).update(parts)
        return made

    def _arrange(self, task: Task, hooks: tuple[Hooks, ...]) -> None:
        self.task, self.hooks = task, hooks
        self.layout = task.layout(self.config, self.num_envs)
        self.spaces = Spaces(self.layout.observation_space, self.layout.action_space)
        self.agents = Users(self.config.num_users, self.spaces)
