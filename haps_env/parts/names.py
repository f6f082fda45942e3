"""A user's own parts (channels, wrappers, policies), and their names in the form "module:name".

Only a flag that the user has typed may lead to `import_part`. A name that comes out of a file
becomes a `StoredPart`, so that no stored file makes the program import code.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from ..errors import HapsError

# By id: what `import_part` has returned, and its name. An instance does not know its own.
_imported: dict[int, tuple[object, str]] = {}
_BUILT_IN = {"channel": '"city", "varied"', "traffic": '"mixed"'}


@dataclass(frozen=True)
class StoredPart:
    """Stands for a part of which only the name is known. Calling it says what to give."""

    setting: str
    name: str

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise self.error()

    def error(self) -> HapsError:
        """Says how to give the part itself."""
        built_in = ""
        if self.setting in _BUILT_IN:
            model = f"None (--{self.setting} none) for the model"
            built_in = f"; the built-in ones are {_BUILT_IN[self.setting]}, and {model}"
        return HapsError(
            f"{self.setting} = {self.name!r} is only a name, and code is never imported from a "
            f"stored name: give the flag --{self.setting} {self.name}, or in Python the function "
            f"itself as {self.setting}={built_in}"
        )


class NamedPart(str):
    """A part's name, as JSON can hold it, which within this program still carries the part."""

    part: Any

    @classmethod
    def of(cls, part: Any) -> "NamedPart":
        """For a part of any kind."""
        name = cls(part_name(part))
        name.part = part
        return name


def part_name(part: Any) -> str:
    """The shortest "module:name" that leads to `part`, or else its function's or class's."""
    if isinstance(part, StoredPart):
        return part.name
    module, name = getattr(part, "__module__", None), getattr(part, "__qualname__", None)
    if module and name:
        packages = module.split(".")
        for depth in range(1, len(packages) + 1):
            path = ".".join(packages[:depth])
            if vars(sys.modules.get(path, object)).get(name) is part:
                return f"{path}:{name}"
    if id(part) in _imported:
        return _imported[id(part)][1]
    if module and name:
        return f"{module}:{name}"
    return part_name(part.func if isinstance(part, partial) else type(part))


def import_part(flag: str, name: str) -> Any:
    """What the user's `flag` names as "module:name". The working directory is searched first."""
    module_name, _, attribute = name.partition(":")
    if not module_name or not attribute:
        raise HapsError(f"{flag} {name}: write it as module:name, such as my_module:my_function")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = import_module(module_name.removesuffix(".py"))
    except (Exception, SystemExit) as error:
        raise HapsError(f"{flag} {name}: importing {module_name} raised {error!r}") from error
    try:
        part = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise HapsError(f"{flag} {name}: {module_name} has no {attribute}") from None
    _imported[id(part)] = part, f"{module.__name__}:{attribute}"
    return part


@contextmanager
def named(parts: Sequence[tuple[Any, str]]) -> Iterator[None]:
    """Within this, each of `parts` has the name beside it, as the original of a copy had."""
    added = {id(part): (part, name) for part, name in parts if id(part) not in _imported}
    _imported.update(added)
    try:
        yield
    finally:
        for key in added:
            del _imported[key]
