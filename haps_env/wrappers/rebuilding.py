"""Makes an environment's wrappers again around another one, with the state that they have now."""

import io
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from types import FunctionType
from typing import Any

import numpy as np

from ..errors import HapsError
from ..forms.base import Form
from .base import Wrapper
from .chain import inward

# What a wrapper holds for the form that it is in.
_OF_THE_FORM = {
    *("env", "metadata", "batch_shape", "action_masks", "possible_agents"),
    *("observation_spaces", "action_spaces", "observation_space", "action_space", "state_space"),
    *("single_observation_space", "single_action_space", "single_state_space"),
    *("_call", "_core", "_hooks"),
}


def is_users(env: Any) -> bool:
    """Whether `env` is a `Wrapper` whose class comes from outside this package."""
    return isinstance(env, Wrapper) and not type(env).__module__.startswith(f"{__package__}.")


def rebuilt(env: Any, base: Any) -> Any:
    """`base` in the wrappers of `env`, each made from copies of its arguments."""
    if not isinstance(env, Wrapper):
        return base
    # A constructor may add wrappers of its own, so this follows what it was given, not `env.env`.
    kind, given, own_args, kwargs = env._call
    inner = rebuilt(given, base)
    copies = _counterparts(given, inner)
    args = [_copy(value, copies) for value in own_args]
    kwargs = {name: _copy(value, copies) for name, value in kwargs.items()}
    return kind(inner, *args, **kwargs)


def carry_over(env: Any, as_made: Any, vector: Any) -> None:
    """Copies to `vector` each attribute of a user's wrapper that has changed since it was made.

    The others are left as the constructor made them, since they may depend on the batch's size.

    Args:
        env: a parallel environment in wrappers.
        as_made: `env`, rebuilt in the parallel form.
        vector: `env`, rebuilt in the vector form.
    """
    chains = [list(inward(outermost)) for outermost in (env, as_made, vector)]
    if len({len(chain) for chain in chains}) > 1:
        raise HapsError("the constructors apply other wrappers each time")
    copies = _counterparts(env, vector)
    for wrapper, fresh, target in zip(*chains, strict=True):
        if not is_users(wrapper):
            continue
        as_fresh = fingerprints(fresh)
        for name, fingerprint in fingerprints(wrapper).items():
            if fingerprint != as_fresh.get(name):
                value = _copy(vars(wrapper)[name], copies)
                vars(target)[name] = _for_batch(value, vars(target).get(name), target.batch_shape)


def fingerprints(wrapper: Wrapper) -> dict[str, bytes | int]:
    """For each attribute that a subclass has added, a value that changes when it does."""
    own = vars(wrapper).keys() - _OF_THE_FORM
    return {name: _fingerprint(vars(wrapper)[name]) for name in own}


@contextmanager
def unchanged(wrapper: Wrapper, refusal: str) -> Iterator[None]:
    """If the block changes an attribute of `wrapper`, this undoes that and raises `refusal`."""
    before, memo = fingerprints(wrapper), _counterparts(wrapper, wrapper)
    saved = {name: _copy(vars(wrapper)[name], memo) for name in before}
    yield
    after = fingerprints(wrapper)
    if after != before:
        for name in after:
            del vars(wrapper)[name]
        vars(wrapper).update(saved)
        raise HapsError(refusal)


def _for_batch(value: Any, made_for_batch: Any, batch_shape: tuple[int, int]) -> Any:
    """`value`, repeated for each environment if it is an array for one."""
    num_envs, users = batch_shape
    if not isinstance(value, np.ndarray) or value.shape[:1] != (1,):
        return value
    if isinstance(made_for_batch, np.ndarray):
        is_by_env = made_for_batch.shape == (num_envs, *value.shape[1:])
    else:
        is_by_env = value.shape[:2] == (1, users)
    return value.repeat(num_envs, axis=0) if is_by_env else value


def _counterparts(old: Any, new: Any) -> dict[int, Any]:
    """A memo for `deepcopy`, by which a reference to a wrapper becomes one to its counterpart."""
    return dict(zip(map(id, inward(old)), inward(new), strict=False))


def _copy(value: Any, memo: dict[int, Any]) -> Any:
    attempt = dict(memo)
    try:
        copy = deepcopy(value, attempt)
    except (TypeError, RuntimeError, pickle.PicklingError):
        return value  # such as an open file or a lock, which is there to be shared
    memo.update(attempt)
    return copy


class _Fingerprinter(pickle.Pickler):
    """Writes what is never read back, so it can stand in for whatever pickle would refuse."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, Form):
            return "environment"
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return id(value.__code__), value.__defaults__, cells
        return id(value) if isinstance(value, type) else None


def _fingerprint(value: Any) -> bytes | int:
    content = io.BytesIO()
    try:
        _Fingerprinter(content).dump(value)
    except Exception:  # a user's object can refuse in any way
        return id(value)
    return content.getvalue()
