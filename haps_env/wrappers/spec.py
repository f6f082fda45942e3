"""How a wrapper was made, so that `env.spec` or an adapter can make it again."""

import inspect
from copy import deepcopy
from typing import Any, NamedTuple

from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.vector import VectorEnv

from ..forms.plain_spec import plain


class WrapperCall(NamedTuple):
    """`kind(given, *args, **kwargs)`. Its constructor may have added further wrappers."""

    kind: type
    given: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def spec(self) -> EnvSpec | None:
        """That of `given`, with this call added."""
        spec = deepcopy(self.given.spec)
        if not isinstance(spec, EnvSpec):
            return spec
        name, arguments = self.kind.__name__, deepcopy(self._by_name())
        entry_point = f"{self.kind.__module__}:{name}"
        if isinstance(self.given, VectorEnv):  # for which Gymnasium refuses additional_wrappers
            earlier = spec.kwargs.get("wrapper_specs", ())
            spec.kwargs["wrapper_specs"] = [*earlier, (entry_point, arguments)]
        else:
            spec.additional_wrappers += (WrapperSpec(name, entry_point, arguments),)
        return spec

    def _by_name(self) -> dict[str, Any] | None:
        """The arguments but the environment, or None if some have no name."""
        parameters = list(inspect.signature(self.kind.__init__).parameters.values())[2:]  # type: ignore[misc]
        names = [own.name for own in parameters if own.kind is own.POSITIONAL_OR_KEYWORD]
        if len(self.args) > len(names):
            return None
        given = dict(zip(names, self.args, strict=False)) | self.kwargs
        return {name: plain(value) for name, value in given.items()}
