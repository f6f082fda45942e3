"""Tells the user's own modules, which travel with a job, from those that are installed."""

import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

import cloudpickle

OWN_PACKAGES = ("haps_env", "haps_agents", "agents")
# A copy of one of their classes would not be the class that the worker's haps_env knows.
_LIBRARIES = ("gymnasium", "pettingzoo", "numpy", "scipy", "torch", "numba", "cloudpickle")


def users_modules() -> list[ModuleType]:
    """The loaded top-level modules that are not installed."""
    found = []
    for name, module in list(sys.modules.items()):
        if (
            "." in name
            or name in (*OWN_PACKAGES, *_LIBRARIES)
            or not isinstance(module, ModuleType)
        ):
            continue
        attributes = vars(module)
        # A package has a path, and one without an __init__.py has nothing else.
        place = next(iter(attributes.get("__path__") or ()), None) or attributes.get("__file__")
        if place and attributes.get("__name__") == name and not _is_installed(place):
            found.append(module)
    return found


@cache
def _is_installed(place: str) -> bool:
    """In Python's own folders, or in any other with a record of pip's, as on many clusters."""
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    path = Path(place)
    return any(map(path.is_relative_to, folders)) or path.name in _recorded_in(path.parent)


@cache
def _recorded_in(folder: Path) -> set[str]:
    records = [path.read_text(errors="replace") for path in folder.glob("*.dist-info/RECORD")]
    return {line.split(",")[0].split("/")[0] for text in records for line in text.splitlines()}


@contextmanager
def pickled_by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    """Within this, cloudpickle includes the code and the values that it needs of `modules`."""
    registered = cloudpickle.list_registry_pickle_by_value()
    further = [module for module in modules if module.__name__ not in registered]
    for module in further:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in further:
            cloudpickle.unregister_pickle_by_value(module)
