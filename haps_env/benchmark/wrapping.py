"""How a method meets a user's wrappers, and whether those can be scored."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ..config import Config
from ..envs.environment import Environment
from ..envs.world import World
from ..errors import HapsError
from ..estimation.built_in import built_in_estimation
from ..estimation.estimators import Estimation
from ..forms.base import Form, core_of
from ..forms.vector import HapsVectorEnv
from ..parts.names import part_name
from ..tasks.task import Task
from ..wrappers import Wrapper, apply_wrappers
from ..wrappers.base import hooks_of
from ..wrappers.trials import agree, mixes_on_purpose, row_of, trial
from .method import Method
from .policy import ObservingMethod

_BATCH_ROUNDING = 2e-5  # a batch's size changes the order of float32 sums


class Wrapped(NamedTuple):
    """A method's environment.

    Attributes:
        informed: the one whose estimate the method acts on.
        through: the method, if the wrappers change what it observes or chooses.
        is_left_out: whether they would change that, and the method meets only their rewards.
    """

    env: Environment
    informed: Environment
    through: ObservingMethod | None = None
    is_left_out: bool = False


def wrapped_for(
    method: Method | None, world: World, estimation: Estimation | None, wrappers: Sequence[Any]
) -> Wrapped:
    """The environment of `method` in `world`. None stands for any that makes its own beams."""
    observing = method if isinstance(method, ObservingMethod) and method.takes_wrappers else None
    bare = Environment(world, observing.task if observing else Task(), estimation)
    form, is_left_out = HapsVectorEnv(bare), False
    for wrapper in wrappers:
        if observing:
            form = apply_wrappers(form, [wrapper])
            _core(form)
        else:
            form, leaves_out = _for_its_reward(form, wrapper)
            is_left_out |= leaves_out
    env = _core(form)
    if observing and observing.estimation and env.estimation is not estimation:
        raise HapsError("give estimator, or a wrapper that brings one, not both")
    changes = env.changes_from(bare)
    through = observing if changes.observations or changes.actions else None
    return Wrapped(env, env if through else bare, through, is_left_out)


def changes_both() -> HapsError:
    """The error of a wrapper whose reward a method with beams of its own cannot meet."""
    return HapsError(
        "a baseline or a Precoder makes its own beams, so it cannot meet the reward of a wrapper "
        "that also changes actions: split that wrapper in two, or score those methods without it"
    )


def needs_single_episodes(config: Config, method: Method | None, wrappers: Sequence[Any]) -> bool:
    """Whether `wrappers` treat an episode differently in a batch, or beside another method.

    Methods take batches of different sizes, so each must then play alone, one episode at a time.
    The trial takes random actions, so a user's own method is not called.

    Raises:
        HapsError: if they do not even repeat an episode that is played alone.
    """
    if not wrappers:
        return False

    def make(count: int) -> Environment:
        estimation = built_in_estimation(config, method.vae, method.track) if method else None
        return wrapped_for(method, World(config, count), estimation, wrappers).env

    try:
        first, again = trial(make, [0]), trial(make, [0])
    except Exception:  # a part that fails is named in the scored episodes
        return True
    if not agree(first, again):
        raise HapsError(
            f"the wrappers ({', '.join(map(part_name, wrappers))}) acted differently when an "
            "episode was played again, so methods would meet different ones; start each episode "
            "with new state and a seeded generator, in start_episode()"
        )
    try:
        second, pair = trial(make, [1]), trial(make, [0, 1], in_company=True)
    except Exception:  # it may work on one episode only
        return True
    alike = (
        agree(row_of(pair, env), own, _BATCH_ROUNDING) for env, own in enumerate((first, second))
    )
    return not all(alike) or mixes_on_purpose(make)


def _core(form: Any) -> Environment:
    if not isinstance(form, Form):
        raise HapsError(
            f"scoring takes only subclasses of haps_env.wrappers.Wrapper, not {type(form).__name__}"
            ": write it with hooks, or do its work inside your policy"
        )
    return core_of(form, "scoring")


def _for_its_reward(form: Any, wrapper: Any) -> tuple[Any, bool]:
    """`form`, in `wrapper` if that pays a reward; and whether it would change more than that."""
    try:
        wrapped = apply_wrappers(form, [wrapper])
    except HapsError:
        # One that is written for another task may not fit, and need not if it pays nothing.
        kind = wrapper.func if isinstance(wrapper, partial) else wrapper
        if not (isinstance(kind, type) and issubclass(kind, Wrapper)) or "reward" in hooks_of(kind):
            raise
        return form, True
    inner, outer = _core(form), _core(wrapped)
    changes = outer.changes_from(inner)
    if changes.rewards and outer.agents.spaces.action != inner.agents.spaces.action:
        raise changes_both()
    return wrapped if changes.rewards else form, changes.observations or changes.actions
