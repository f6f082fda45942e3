"""SB3's accessors, for a `VecEnv` whose rows are agents that share an environment."""

import warnings
from contextlib import nullcontext
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from ..errors import HapsError
from ..wrappers.chain import holder_of, inward
from ..wrappers.rebuilding import is_users, unchanged


class SharedAttributes(VecEnv):
    """Gives each row the attributes and methods of its environment, through all wrappers.

    Of an array [environment, user, ...] of a user's `Wrapper`, a row gets its own entry.
    """

    _envs: list[Any]  # one vector environment or several parallel ones, with equal shares of rows
    _users: int

    def has_attr(self, attr_name: str) -> bool:
        return holder_of(self._envs[0], attr_name) is not None and super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._rows(indices)
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name) for _ in rows]
        values = {env: getattr(self._holder(env, attr_name), attr_name) for env in self._of(rows)}
        return self._for_rows(values, attr_name, rows)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        rows = self._rows(indices)
        if len(set(rows)) < self.num_envs:
            self._set_entries(attr_name, value, rows)
            return
        for env in self._envs:
            holder = holder_of(env, attr_name)
            if holder is None:
                message = f"no wrapper has an attribute {attr_name}, so it is only stored"
                warnings.warn(message, stacklevel=2)
            setattr(env if holder is None else holder, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Calls the method once for all the rows that share an environment."""
        rows, results = self._rows(indices), {}
        leaves_rows_out = len(set(rows)) < len(self._of(rows)) * self._rows_each
        for env in self._of(rows):
            holder = self._holder(env, method_name)
            is_guarded = leaves_rows_out and is_users(holder)
            refusal = f"{method_name} changes a wrapper that all rows share: leave indices out"
            with unchanged(holder, refusal) if is_guarded else nullcontext():
                results[env] = getattr(holder, method_name)(*args, **kwargs)
        return self._for_rows(results, method_name, rows)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        found = any(isinstance(inner, wrapper_class) for inner in inward(self._envs[0]))
        return [found for _ in self._rows(indices)]

    @property
    def _rows_each(self) -> int:
        return self.num_envs // len(self._envs)

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        all_rows = range(self.num_envs)
        chosen = [indices] if isinstance(indices, int | np.integer) else indices
        return list(all_rows) if chosen is None else [all_rows[row] for row in chosen]

    def _of(self, rows: list[int]) -> list[int]:
        """The places in `_envs` of these rows' environments."""
        return sorted({row // self._rows_each for row in rows})

    def _holder(self, env: int, name: str) -> Any:
        holder = holder_of(self._envs[env], name)
        return self._envs[env] if holder is None else holder

    def _is_by_row(self, env: int, name: str, value: Any) -> bool:
        leading = self._rows_each // self._users, self._users
        is_by_agent = isinstance(value, np.ndarray) and value.shape[:2] == leading
        return is_by_agent and (name == "action_masks" or is_users(self._holder(env, name)))

    def _place(self, row: int) -> tuple[int, int]:
        """A row's place in its environment's arrays [environment, user, ...]."""
        return divmod(row % self._rows_each, self._users)

    def _for_rows(self, values: dict[int, Any], name: str, rows: list[int]) -> list[Any]:
        by_row = {env for env, value in values.items() if self._is_by_row(env, name, value)}
        found = []
        for row in rows:
            env = row // self._rows_each
            found.append(values[env][self._place(row)] if env in by_row else values[env])
        return found

    def _set_entries(self, name: str, value: Any, rows: list[int]) -> None:
        for env in self._of(rows):
            holder = self._holder(env, name)
            entries = getattr(holder, name, None)
            if not self._is_by_row(env, name, entries):
                raise HapsError(
                    f"{name} can be set for all rows only: they share it, unless it is a wrapper's "
                    "array [environment, user, ...]"
                )
            entries = np.array(entries, np.result_type(entries, value))
            for row in rows:
                if row // self._rows_each == env:
                    entries[self._place(row)] = value
            setattr(holder, name, entries)
