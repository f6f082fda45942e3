"""The one place that works out what a wrapper changes, from the methods that its class defines."""

from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

from ..envs.chain import inward
from .foreign import is_plumbing, runs_own_loop

_BASE_MODULE = f"{__package__}.base"  # of `Wrapper`, which builds on this module
_OWN_LOOP = {"__new__", "reset", "step", "play"}


class Changes(NamedTuple):
    """Whether wrappers change what the agents observe, choose and are paid."""

    observations: bool = False
    actions: bool = False
    rewards: bool = False

    def joined(self, other: "Changes") -> "Changes":
        """What either changes."""
        return Changes(*map(max, self, other))


def own_names(kind: type) -> set[str]:
    """All that a subclass of `Wrapper` defines, itself or through the classes in between."""
    own_classes = takewhile(lambda base: base.__module__ != _BASE_MODULE, kind.__mro__)
    return {name for base in own_classes for name in vars(base)}


def class_changes(kind: Any) -> Changes:
    """Those of a subclass of `Wrapper`: by its hooks, or as one of the package's own declares."""
    own = own_names(kind)
    by_hooks = Changes(*(hook in own for hook in ("observation", "action", "reward")))
    return by_hooks.joined(kind._changes_without_hooks)


def changes_before_building(wrapper: Any) -> Changes | None:
    """For an entry of a list of wrappers. None if only building it can tell."""
    kind: Any = wrapper.func if isinstance(wrapper, partial) else wrapper
    if _is_wrapper_class(kind) and not own_names(kind) & _OWN_LOOP:
        return class_changes(kind)
    return None


def what_changes(env: Any, inner: Any = None) -> Changes:
    """Those of a built wrapper.

    Another library's wrapper, or one with a `reset` or `step` of its own, counts as changing all.

    Args:
        env: the wrapper.
        inner: an environment inside it. All wrappers between the two then count.
    """
    found = Changes()
    for wrapper in inward(env):
        if wrapper is inner or wrapper is env.unwrapped:
            break
        if is_plumbing(wrapper):
            continue
        if not _is_wrapper_class(type(wrapper)) or runs_own_loop(wrapper):
            return Changes(True, True, True)
        found = found.joined(class_changes(type(wrapper)))
        inner = wrapper._made_from[0] if inner is None else inner
    return found


def reward_wrapper_in(env: Any) -> str | None:
    """The name of the outermost `Wrapper` in `env` that changes the reward, if there is one."""
    kinds = filter(_is_wrapper_class, map(type, inward(env)))
    return next((kind.__name__ for kind in kinds if class_changes(kind).rewards), None)


def _is_wrapper_class(kind: Any) -> bool:
    return isinstance(kind, type) and any(base.__module__ == _BASE_MODULE for base in kind.__mro__)
