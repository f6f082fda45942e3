"""The vector form of a parallel environment, for libraries that step many at once."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from pettingzoo import ParallelEnv

from ..envs.chain import inward
from ..envs.forms import AGENT_REWARD
from ..envs.joint import HapsVectorEnv
from ..envs.parallel import HapsParallelEnv
from ..errors import HapsError
from .base import Wrapper
from .changes import own_names
from .foreign import runs_own_loop
from .rebuilding import carry_over, is_users, rebuilt

# A wrapper that overrides one of these speaks PettingZoo's language alone.
_PARALLEL_METHODS = ("state", "observation_space", "action_space")
_TRIAL_SLOTS, _MAX_TRIAL_SLOTS = 4, 30


class UnknownWrapperError(HapsError):
    """The environment has a wrapper that has no vector form."""


def batched(
    env: ParallelEnv, num_envs: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
) -> VectorEnv | None:
    """`vector_form`, or None if a wrapper has none."""
    try:
        return vector_form(env, num_envs, autoreset_mode)
    except UnknownWrapperError:
        return None


def vector_form(
    env: ParallelEnv, num_envs: int, autoreset_mode: AutoresetMode | str, threads: int = 1
) -> VectorEnv:
    """`num_envs` new environments with the settings and the wrappers of `env`.

    Each wrapper is made again from copies of its arguments. A user's also gets copies of the
    attributes that have changed since it was made, and is first tried on a throwaway batch.

    Raises:
        UnknownWrapperError: naming the wrapper that cannot be batched, and why.
    """
    _check_kinds(env)
    core = env.unwrapped
    config, state = core.config, core.state_kind
    base = HapsVectorEnv(config, num_envs, autoreset_mode, core.render_mode, threads, state)
    if not any(map(is_users, inward(env))):
        return rebuilt(env, base)
    as_made = rebuilt(env, HapsParallelEnv(config, state=state))

    def around(inner: HapsVectorEnv) -> VectorEnv:
        made = rebuilt(env, inner)
        carry_over(env, as_made, made)
        return made

    def for_trial(count: int) -> VectorEnv:
        return around(HapsVectorEnv(config, count, AutoresetMode.SAME_STEP, state=state))

    try:
        if base.num_envs > 1:
            check_independent(for_trial)
        else:
            _trial(for_trial, [0])
    except UnknownWrapperError:
        raise
    except Exception as error:
        raise UnknownWrapperError(
            f"cannot batch {_users_names(env)}: on the vector form it raised {error!r}"
        ) from error
    finally:
        as_made.unwrapped.close()
    return around(base)


def check_independent(make: Callable[[int], VectorEnv]) -> None:
    """Refuses wrappers that let one environment of a batch change what another sees or is paid.

    A hook that was written for one environment does so with `rewards.mean()` or `rewards[0]`. The
    trial plays a few slots in a pair of environments, and then again with another partner.

    Args:
        make: gives a new wrapped vector environment, of the size that it is asked for.
    """
    pair = _trial(make, [0, 1])
    if pair is None:
        return
    for env, seeds in enumerate(([0, 2], [2, 1])):
        other = _trial(make, seeds)
        if _agree(pair[env], other[env]):
            continue
        if not _agree(pair, _trial(make, [0, 1])):
            return  # a hook draws unseeded random numbers, so the trial shows nothing
        raise UnknownWrapperError(
            f"cannot batch {_users_names(make(1))}: what one environment is shown or paid depends "
            "on the others. A hook's arrays are [environment, user, ...], so sum or average along "
            "axis 1, and draw nothing from row 0 alone; if it is meant, set "
            "mixes_environments = True in the class"
        )


def _trial(make: Callable[[int], VectorEnv], seeds: list[int]) -> Any:
    """[environment, number]: the observations and rewards of some slots of random actions.

    It is None if a wrapper mixes the environments on purpose.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the environment itself will give them
        env: Any = make(len(seeds))
        try:
            if any(getattr(type(inner), "mixes_environments", False) for inner in inward(env)):
                return None
            config, slots = env.unwrapped.config, _TRIAL_SLOTS
            if config.has_traffic:
                slots = min(max(slots, 2 * config.deadline_slots), _MAX_TRIAL_SLOTS)
            actions = [_random_actions(env.single_action_space, seed, slots) for seed in seeds]
            results = [env.reset(seed=seeds)[0]]
            for chosen in np.stack(actions, axis=1):
                observations, _, _, truncated, info = env.step(chosen)
                results += [observations, info.get("final_info", info)[AGENT_REWARD]]
                if truncated.any():
                    break
        finally:
            env.close()
    return np.concatenate([rows.reshape(len(seeds), -1) for rows in results], axis=1)


def _random_actions(space: Any, seed: int, slots: int) -> list[Any]:
    space.seed(seed)
    return [space.sample() for _ in range(slots)]


def _agree(left: Any, right: Any) -> bool:
    return left.shape == right.shape and np.allclose(left, right, rtol=1e-4, atol=1e-6)


def _check_kinds(env: Any) -> None:
    for inner in inward(env):
        name = type(inner).__name__
        if type(inner) is HapsParallelEnv:
            return
        if not isinstance(inner, Wrapper) or not isinstance(inner, ParallelEnv):
            raise UnknownWrapperError(
                f"cannot batch {name}: it must be a haps_env.parallel_env, with no wrappers but "
                "subclasses of haps_env.wrappers.Wrapper"
            )
        if runs_own_loop(inner) or own_names(type(inner)).intersection(_PARALLEL_METHODS):
            raise UnknownWrapperError(
                f"cannot batch {name}: it overrides reset, step, state or a space's method, which "
                "differ between the forms; use the hooks and the argument spaces"
            )


def _users_names(env: Any) -> str:
    return " or ".join(type(inner).__name__ for inner in inward(env) if is_users(inner))
