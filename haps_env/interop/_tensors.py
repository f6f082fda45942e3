"""A batch's slots as torch's tensors: converted from NumPy's, or worked out on the device."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..compute.arrays import Rows, mapped
from ..envs.results import Step
from ..envs.rewards import FRAME_LOSS, TEAM
from ..errors import HapsError, NotResetError
from ..forms.functional import FunctionalEnv
from ..step import slot
from ..stored.environment import StoredEnvironment
from ..stored.libraries import Torch
from ..stored.playing import Position
from ..wrappers import FrameLossReward, TeamReward
from ._copies import Copies

_PURE_REWARDS: dict[type, str] = {FrameLossReward: FRAME_LOSS, TeamReward: TEAM}


class Tensors(NamedTuple):
    """A `Step` in float32, and the state for a critic."""

    observations: Tensor
    rewards: Tensor
    ended: bool
    infos: dict[str, Tensor]
    masks: Tensor | None
    state: Tensor


class FromNumpy:
    """Any environment, on the CPU."""

    def __init__(self, copies: Copies) -> None:
        self._copies = copies

    def reset(self, seed: int | None) -> Tensors:
        return self._converted(self._copies.reset(seed))

    def step(self, actions: Tensor) -> Tensors:
        return self._converted(self._copies.step(actions.cpu().numpy()))

    def _converted(self, step: Step) -> Tensors:
        arrays = step.observations, step.rewards, step.infos, self._copies.core.state()
        observations, rewards, infos, state = mapped(_single, arrays)
        masks = mapped(torch.from_numpy, step.masks)
        return Tensors(observations, rewards, step.ended, infos, masks, state)


class OnDevice:
    """Stored episodes in the functional form. A seed gives the episodes of the vector form."""

    def __init__(self, core: StoredEnvironment, rewards: list[str], device: Any) -> None:
        self._core, self._rewards, self._device = core, rewards, device
        self._state: Position | None = None

    @cached_property
    def _env(self) -> FunctionalEnv:
        return FunctionalEnv(self._core, Torch(self._device), self._rewards)

    def reset(self, seed: int | None) -> Tensors:
        state = self._env.start(torch.as_tensor(self._core.world.keys(seed), device=self._device))
        nothing = slot.nothing_played(state.state)
        return self._shown(state, nothing.outcome.reward, slot.infos(nothing, state.state))

    def step(self, actions: Tensor) -> Tensors:
        if self._state is None:
            raise NotResetError
        if self._state.slot >= self._env.episode_slots:
            raise HapsError("the episode has ended; call reset()")
        return self._shown(*self._env.advance(self._state, self._env.shares(self._state, actions)))

    def _shown(self, state: Position, rewards: Any, infos: dict[str, Any]) -> Tensors:
        env, self._state = self._env, state
        observations, ended = env.observations(state), state.slot >= env.episode_slots
        masks = env.action_masks(state) if self._core.aids.masks else None
        return Tensors(
            observations, rewards, ended, infos, masks, env.state(state, observations).clone()
        )


def slots_of(copies: Copies, device: Any) -> FromNumpy | OnDevice:
    """On the device, if the episodes are stored and no hook needs NumPy."""
    core = copies.core
    # A wrapper's class is its own joined to a form, and its own comes first.
    kinds = [type(hooks.owner).__bases__[0] for hooks in core.hooks if hooks.defined]
    is_pure = core.agents.group == "user" and all(kind in _PURE_REWARDS for kind in kinds)
    if isinstance(core, StoredEnvironment) and is_pure:
        return OnDevice(core, [_PURE_REWARDS[kind] for kind in kinds], device)
    return FromNumpy(copies)


def _single(values: Rows) -> Tensor:
    return torch.from_numpy(values.astype(np.float32, copy=False))
