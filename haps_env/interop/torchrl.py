"""A batched TorchRL environment."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete, flatten_space
from pettingzoo import ParallelEnv
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Binary, Bounded, Categorical, Composite, MultiCategorical, Unbounded
from torchrl.envs import EnvBase

from ..errors import HapsError
from ..forms.base import ACTION_MASK
from ..step.beams import LEVELS_DB
from ._copies import Copies
from ._tensors import Tensors, slots_of

_FLAGS = ("done", "terminated", "truncated")


class BatchedEnv(EnvBase):
    """Copies of a parallel environment as one TorchRL environment, of batch size [num_envs].

    Its keys are those of TorchRL's `PettingZooWrapper(env, return_state=True)`: "state", and under
    "user" each agent's "observation", "action", "reward", "info" and flags, [num_envs, K, ...].
    With `masks=True` there is also "action_mask", which random actions obey. With `PlatformAgents`
    the group is "platform". An episode ends truncated, with its final observation under "next".

    Args:
        env: a parallel environment, whose wrappers are subclasses of `haps_env.wrappers.Wrapper`.
            They are copied, to the attribute `vector_env`.
        num_envs: how many copies run in lockstep.
        seed: copy i plays the episodes of seed + i.
        device: where the tensors go. The simulator runs on the CPU.
        threads: how many threads share the work on the antennas. It changes only rounding.
        stored_episodes: simulate so many training episodes once, and then draw from those. They
            lie on `device`, and so does all the work, unless `env` has a wrapper with hooks of
            its own, or `PlatformAgents`. Those are NumPy's, and keep the episodes on the CPU.
        flat: give each agent's observation and continuous action one axis, as plain networks need.
    """

    def __init__(
        self,
        env: ParallelEnv,
        num_envs: int,
        seed: int | None = None,
        device: torch.device | str | None = None,
        *,
        threads: int = 1,
        stored_episodes: int | None = None,
        flat: bool = False,
    ) -> None:
        copies = Copies(env, num_envs, threads, stored_episodes)
        super().__init__(device=device, batch_size=copies.shape[:1])
        self._next_seed, self._flat = seed, flat
        self._play(copies)
        self._group = copies.core.agents.group
        self.group_map = {self._group: copies.agents}
        batch, agents = self.batch_size, torch.Size(copies.shape)

        def grouped(root: dict[str, Any] | None = None, **specs: Any) -> Composite:
            group = Composite(specs, shape=agents)
            return Composite({self._group: group, **(root or {})}, shape=batch, device=self.device)

        def flags(shape: torch.Size) -> dict[str, Any]:
            return {name: Categorical(2, (*shape, 1), dtype=torch.bool) for name in _FLAGS}

        seen: Any = flatten_space(copies.observation_space) if flat else copies.observation_space
        chosen: Any = copies.action_space
        if flat and isinstance(chosen, Box):
            chosen = flatten_space(chosen)
        self._seen_shape = (*agents, *(seen.shape or ()))
        shapes = copies.core.info_shapes()
        self.observation_spec = grouped(
            {"state": _bounded(env.state_space, batch)},
            observation=_bounded(seen, agents),
            info=Composite({key: Unbounded(shape) for key, shape in shapes.items()}, shape=agents),
        )
        actions = _action_spec(chosen, agents)
        if copies.core.aids.masks:
            shape = torch.Size((*agents, *(copies.action_space.shape or ()), len(LEVELS_DB)))
            mask = Categorical(2, shape, dtype=torch.bool, device=self.device)
            self.observation_spec[self._group, ACTION_MASK] = mask
            actions = Categorical(shape[-1], shape[:-1])  # it takes a platform's K masks too
        self.action_spec = grouped(action=actions)
        self.reward_spec = grouped(reward=Unbounded((*agents, 1)))
        self.done_spec = grouped(flags(batch), **flags(agents))

    def _play(self, copies: Copies) -> None:
        self._copies, self.vector_env = copies, copies.vector
        self._slots = slots_of(copies, self.device)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = seed

    def _reset(self, tensordict: TensorDictBase | None = None, **kwargs: Any) -> TensorDictBase:
        chosen = None if tensordict is None else tensordict.get("_reset", None)
        if chosen is not None and not chosen.all():
            raise HapsError("_reset must select every environment: they run in lockstep")
        seed, self._next_seed = kwargs.get("seed", self._next_seed), None
        return self._as_tensordict(self._slots.reset(seed))

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        actions, space = tensordict.get((self._group, "action")), self._copies.action_space
        if self._flat and isinstance(space, Box):
            actions = actions.unflatten(-1, space.shape)
        step = self._slots.step(actions.detach())
        return self._as_tensordict(step, reward=step.rewards[..., None])

    def _as_tensordict(self, step: Tensors, **more: torch.Tensor) -> TensorDictBase:
        def flags(*shape: int) -> dict[str, torch.Tensor]:
            values = (step.ended, False, step.ended)
            pairs = zip(_FLAGS, values, strict=True)
            return {key: torch.full((*shape, 1), value, device=self.device) for key, value in pairs}

        agents, seen = self._copies.shape, step.observations.reshape(self._seen_shape)
        if step.masks is not None:
            more[ACTION_MASK] = step.masks
            # TorchRL draws its random actions from the spec.
            spec = self.full_action_spec[self._group, "action"]
            spec.update_mask(more[ACTION_MASK].to(self.device))
        infos = TensorDict(step.infos, agents)
        group = TensorDict({"observation": seen, "info": infos, **flags(*agents), **more}, agents)
        root = {self._group: group, "state": step.state, **flags(agents[0])}
        return TensorDict(root, self.batch_size, device=self.device)

    def render(self, mode: str | None = None) -> np.ndarray | None:
        """The first copy's picture, if `env` had `render_mode="rgb_array"`."""
        frames = self._copies.vector.render()
        return None if frames is None else frames[0]

    def close(self, *, raise_if_closed: bool = True) -> None:
        self._copies.vector.close()
        super().close(raise_if_closed=raise_if_closed)


def _action_spec(space: Box | Discrete | MultiDiscrete | MultiBinary, leading: torch.Size) -> Any:
    shape = torch.Size((*leading, *(space.shape or ())))
    if isinstance(space, Discrete):
        return Categorical(int(space.n), shape)
    if isinstance(space, MultiDiscrete):
        return MultiCategorical(torch.tensor(space.nvec), shape)
    return Binary(shape=shape) if isinstance(space, MultiBinary) else _bounded(space, leading)


def _bounded(space: Box, leading: torch.Size) -> Bounded:
    shape = torch.Size((*leading, *space.shape))
    low, high = (torch.tensor(bound).expand(shape) for bound in (space.low, space.high))
    return Bounded(low, high, shape, dtype=torch.float32)
