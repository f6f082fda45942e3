"""One wrapper's hooks: calls them on copies, and checks what they declare and return."""

from collections.abc import Collection
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import DTypeLike

from ..compute.arrays import Floats, Rows
from ..errors import HapsError, NotResetError
from ..physics.knowledge import Knowledge
from ..tasks.action_checks import ACTION_SPACES, check_all
from ..tasks.spaces import Spaces

HOOKS = ("start_episode", "observation", "action", "reward")
# The forms, the adapters and their libraries put these into the infos.
_TAKEN_KEYS = (
    *("action_mask", "agent_reward", "own_reward", "episode", "episode_limit", "final"),
    *("final_obs", "final_info", "terminal_observation", "terminal_state"),
)


class Hooks:
    """Arrays are [environment, user, ...].

    Args:
        name: the wrapper's, for messages.
        owner: what has the hooks as its attributes.
        defined: which of `HOOKS` it has.
        inner: one agent's spaces inside it.
        declared: a wrapper's argument `spaces`.

    Attributes:
        spaces: one agent's spaces outside it.
        running: the hook that has been called and has not returned. After an error it is at fault.
        added: the keys that it and the hooks inside it last added to the infos; None until known.
    """

    def __init__(
        self, name: str, owner: Any, defined: Collection[str], inner: Spaces, declared: Any = None
    ) -> None:
        self.name, self.owner, self.defined, self._inner = name, owner, frozenset(defined), inner
        observation, action = (None, None) if declared is None else self._checked_spaces(declared)
        self.spaces = Spaces(observation or inner.observation, action or inner.action)
        self.running: str | None = None
        self.added: dict[str, Floats] | None = None
        self._clip_to = action if isinstance(action, Box) else None
        self._started = "start_episode" not in defined
        self._shown: Rows | None = None

    @property
    def shown(self) -> Rows:
        """What the hook `observation` made of the current slot, in a fresh array."""
        if self._shown is None:
            raise NotResetError
        return self._shown.copy()

    def start_episode(self) -> None:
        if "start_episode" in self.defined:
            self._call("start_episode")
            self._started = True

    def observation(self, observations: Rows, known: Knowledge) -> None:
        """Sets `shown`."""
        space = self.spaces.observation
        copies = observations.copy(), Knowledge._make(values.copy() for values in known)
        rows = self._call("observation", *copies)
        shape = (*observations.shape[:2], *space.shape)
        self._shown = self._finite("observation", rows, shape, space.dtype)

    def action(self, actions: Rows) -> Rows:
        """Checked actions for the inner space, from checked ones for its own."""
        batch_shape, space = actions.shape[:2], self._clip_to
        if not self._started:
            raise NotResetError
        if "action" in self.defined:
            own = actions.clip(space.low, space.high) if space else actions.copy()
            actions = self._real("action", self._call("action", own))
            if actions.shape[:2] != batch_shape:
                raise HapsError(
                    f"{self.name}.action must return a shape that starts with {batch_shape}, not "
                    f"{actions.shape}"
                )
        elif self.spaces.action is self._inner.action:
            return actions
        return check_all(actions, batch_shape, self._inner.action)

    def reward(self, rewards: Floats, own: dict[str, Floats], inner: dict[str, Floats]) -> Floats:
        """Also sets `added`. The hook may change the slot's `own` infos, which nobody else reads.

        `inner` is what the hooks inside this one have added.
        """
        infos = own | {key: rows.copy() for key, rows in inner.items()}
        changed = self._call("reward", rewards.copy(), infos)
        added = {key: self._info(key, infos[key], rewards.shape) for key in infos if key not in own}
        if self.added is not None and added.keys() != self.added.keys():
            raise HapsError(
                f"{self.name}.reward added {min(added.keys() ^ self.added.keys())} to the infos of "
                "only some slots; add the same keys in each, with 0 where one does not apply"
            )
        self.added = added
        return self._finite("reward", changed, rewards.shape, float)

    def _info(self, key: Any, value: Any, shape: tuple[int, ...]) -> Floats:
        """A fresh array [environment, user], from that or from [environment, 1]."""
        where, rows = f"{self.name}.reward added {key!r} to the infos", np.asarray(value)
        if not (isinstance(key, str) and key.isidentifier() and key[0] != "_"):
            raise HapsError(f"{where}: a key must be a word, such as flux_db")
        if key in _TAKEN_KEYS:
            raise HapsError(f"{where}, which training libraries use: choose another key")
        if rows.shape not in (shape, (shape[0], 1)):
            raise HapsError(
                f"{where} with the shape {rows.shape}: give [environment, user], which is {shape}, "
                "or [environment, 1] for all users alike"
            )
        if rows.dtype.kind not in "fiub" or not np.isfinite(rows).all():
            raise HapsError(f"{where}, and its values are not all finite real numbers")
        return np.broadcast_to(rows, shape).astype(float)

    def _call(self, hook: str, *arguments: Any) -> Any:
        self.running = hook
        result = getattr(self.owner, hook)(*arguments)
        self.running = None
        return result

    def _real(self, hook: str, result: Any) -> Rows:
        rows = np.asarray(result)
        if rows.dtype.kind not in "fiub":
            found = rows.dtype if rows.ndim else type(result).__name__
            raise HapsError(f"{self.name}.{hook} must return an array of real numbers, not {found}")
        return rows

    def _finite(self, hook: str, result: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Rows:
        """What a hook returned, as a fresh array of finite numbers with this `shape`."""
        rows = self._real(hook, result)
        if rows.shape != shape:
            hint = "; pass a new size in `spaces`" if hook == "observation" else ""
            raise HapsError(
                f"{self.name}.{hook} must return the shape {shape}, not {rows.shape}{hint}"
            )
        converted = rows.astype(dtype)
        if not np.isfinite(converted if converted.dtype.kind == "f" else rows).all():
            raise HapsError(f"{self.name}.{hook} returned a NaN or an infinity")
        return converted

    def _checked_spaces(self, spaces: Any) -> tuple[Any, Any]:
        name = self.name
        if not isinstance(spaces, tuple | list) or len(spaces) != 2:
            raise HapsError(f"{name}: spaces must be a pair (observation space, action space)")
        observation, action = spaces
        if not isinstance(observation, Box | None):
            raise HapsError(f"{name}: the observation space must be a Box, not {observation}")
        if action is not None and not isinstance(action, ACTION_SPACES):
            kinds = ", ".join(kind.__name__ for kind in ACTION_SPACES)
            raise HapsError(f"{name}: the action space must be one of {kinds}, not {action}")
        if np.any(getattr(action, "start", 0)):
            raise HapsError(
                f"{name}: {action} must start at 0, as training libraries count choices from "
                "there; add the offset in the action hook"
            )
        for hook, new, inner in zip(Spaces._fields, spaces, self._inner, strict=True):
            fits = new is None or (type(new) is type(inner) and new.shape == inner.shape)
            if not fits and hook not in self.defined:
                raise HapsError(f"{name} has a new {hook} space, so it needs the hook {hook}")
        return observation, action
