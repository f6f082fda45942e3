"""The vector form of a parallel environment, for libraries that step many at once."""

import warnings
from typing import Any

from ..envs.environment import Environment
from ..errors import whole_number
from ..forms.base import core_of
from ..forms.parallel import HapsParallelEnv, ParallelForm
from ..forms.vector import HapsVectorEnv, VectorForm
from ..stored.environment import on_stored_episodes
from ..stored.storing import stored_seeds
from .chain import inward
from .rebuilding import carry_over, is_users, rebuilt
from .trials import BatchingError, check_independent, learn_info_keys, trial


def vector_form(
    env: Any, num_envs: int, threads: int = 1, stored_episodes: int | None = None
) -> VectorForm:
    """`num_envs` new environments with the settings and the wrappers of `env`.

    Each wrapper is made again from copies of its arguments. A user's also gets copies of the
    attributes that have changed since it was made, and is first tried on a throwaway batch.

    Raises:
        BatchingError: naming the wrapper that cannot be batched, and why.
    """
    if not isinstance(env, ParallelForm):
        raise BatchingError(
            f"cannot batch {type(env).__name__}: it must be a haps_env.parallel_env, with no "
            "wrappers but subclasses of haps_env.wrappers.Wrapper"
        )
    num_envs, own = whole_number("num_envs", num_envs, 1, 10**9), core_of(env.unwrapped, "a batch")

    def bare(count: int, threads: int = 1) -> Environment:
        with warnings.catch_warnings(action="ignore"):  # `env` has given them
            return Environment.alone(own.config, own.task, count, threads, own.aids)

    if stored_episodes is None:
        batch = bare(num_envs, threads)
    else:
        batch = on_stored_episodes(bare(1, threads), num_envs, stored_seeds(stored_episodes))
    base = HapsVectorEnv(batch, env.render_mode)
    base.autoreset_mode = "Disabled"
    names = " or ".join(type(inner).__name__ for inner in inward(env) if is_users(inner))
    if not names:
        return rebuilt(env, base)
    as_made = rebuilt(env, HapsParallelEnv(bare(1)))

    def around(inner: HapsVectorEnv) -> VectorForm:
        made = rebuilt(env, inner)
        carry_over(env, as_made, made)
        return made

    def for_trial(count: int) -> Environment:
        return core_of(around(HapsVectorEnv(bare(count))), "a trial")

    try:
        if num_envs > 1:
            check_independent(for_trial, names)
        else:
            trial(for_trial, [0])
        batched = around(base)
        learn_info_keys(core_of(batched, "a batch"), for_trial)
    except BatchingError:
        raise
    except Exception as error:
        raise BatchingError(
            f"cannot batch {names}: on the vector form it raised {error!r}"
        ) from error
    finally:
        as_made.unwrapped.close()
    return batched
