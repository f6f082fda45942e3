"""How a wrapper was made, so that `env.spec` can make it again."""

import inspect
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

from gymnasium.envs.registration import EnvSpec, WrapperSpec

from ..envs.plain_spec import plain


class WrapperCall(NamedTuple):
    """A wrapper's class and its arguments but the environment: None if some have no name."""

    kind: type
    arguments: dict[str, Any] | None

    @classmethod
    def of_call(cls, kind: type, args: Sequence[Any], kwargs: Mapping[str, Any]) -> "WrapperCall":
        """For `kind(env, *args, **kwargs)`."""
        parameters = list(inspect.signature(kind.__init__).parameters.values())[2:]  # type: ignore[misc]
        names = [own.name for own in parameters if own.kind is own.POSITIONAL_OR_KEYWORD]
        if len(args) > len(names):
            return cls(kind, None)
        given = {**dict(zip(names, args, strict=False)), **kwargs}
        return cls(kind, {name: plain(value) for name, value in given.items()})

    @property
    def entry_point(self) -> str:
        """The class as Gymnasium names one: "module:name"."""
        return f"{self.kind.__module__}:{self.kind.__name__}"

    def added_to(self, spec: EnvSpec) -> EnvSpec:
        """For `gymnasium.make`."""
        spec = deepcopy(spec)
        arguments = deepcopy(self.arguments)
        spec.additional_wrappers += (WrapperSpec(self.kind.__name__, self.entry_point, arguments),)
        return spec

    def added_to_vector(self, spec: EnvSpec) -> EnvSpec:
        """For `gymnasium.make_vec`, which refuses `additional_wrappers` on a native vector form."""
        spec = deepcopy(spec)
        earlier = spec.kwargs.get("wrapper_specs", ())
        spec.kwargs["wrapper_specs"] = [*earlier, (self.entry_point, deepcopy(self.arguments))]
        return spec
