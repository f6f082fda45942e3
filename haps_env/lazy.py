"""Lets a package give its modules as attributes, and load each only when it is asked for."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def lazy_attributes(package: str, /, **homes: str) -> Callable[[str], Any]:
    """A package's `__getattr__`, for its modules and for each name that `homes` places in one."""

    def attribute(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name], package), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute
