"""Puts a wrapper in the form of what it wraps: PettingZoo's, or one of Gymnasium's."""

from functools import cache
from typing import Any

from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import OrderEnforcing

from ..forms.aec import HapsAecEnv
from ..forms.base import Form, core_of
from ..forms.joint import JointForm
from ..forms.parallel import ParallelForm
from ..forms.tuples import TupleForm
from ..forms.vector import VectorForm
from .chain import holder_of
from .spec import WrapperCall

_FORMS = (ParallelForm, TupleForm, JointForm, VectorForm)


class Attached(Form):
    """All of a `Wrapper` but its hooks."""

    env: Any
    _call: WrapperCall

    def __new__(cls, env: Any, *args: Any, **kwargs: Any) -> Any:
        kind: Any = cls.__bases__[0] if issubclass(cls, _FORMS) else cls
        if isinstance(env, HapsAecEnv):
            return HapsAecEnv(kind(env.env, *args, **kwargs))
        env = without_order_check(env)
        core_of(env, kind.__name__)
        made = _blank(kind, next(form for form in _FORMS if isinstance(env, form)))
        made._call = WrapperCall(kind, env, args, kwargs)
        return made

    def get_wrapper_attr(self, name: str) -> Any:
        """An attribute of the outermost wrapper that has it, as in Gymnasium.

        Args:
            name: the attribute's.
        """
        return getattr(holder_of(self, name) or self, name)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(holder_of(self, name) or self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Sets an attribute where `get_wrapper_attr` finds it, and returns whether it did.

        Args:
            name: the attribute's.
            value: its new value.
            force: if no wrapper has it, set it on this one.
        """
        holder = holder_of(self, name) or (self if force else None)
        if holder:
            setattr(holder, name, value)
        return holder is not None

    @property
    def unwrapped(self) -> Any:
        return self.env.unwrapped

    @property
    def spec(self) -> EnvSpec | None:
        """How Gymnasium can make this wrapper again, and all inside it."""
        return self._call.spec()

    def render(self, mode: str | None = None) -> Any:
        return self.env.render()

    def close(self, **kwargs: Any) -> None:
        self.env.close(**kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, type(self).__bases__, vars(self)


def without_order_check(env: Any) -> Any:
    """A spec that release 0.4 stored asks for Gymnasium's check, which every form makes itself."""
    return env.env if type(env) is OrderEnforcing else env


def _blank(kind: type, form: type) -> Any:
    """An instance of both classes, whose `__init__` has not run."""
    return object.__new__(_combined(kind, form))


@cache
def _combined(kind: type, form: type) -> type:
    """The libraries tell forms apart by class, so a wrapper needs one class for each."""
    return type(kind.__name__, (kind, form), {"__module__": kind.__module__})
