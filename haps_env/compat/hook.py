"""The import hook: an old path gives the very module that has taken its place."""

import runpy
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import CodeType, ModuleType

from .old_names import add_old_names, has_old_names
from .tables import MOVED_MODULES

_PACKAGES_WITH_MOVED_MODULES = {path.rpartition(".")[0] for path in MOVED_MODULES}


def new_path(path: str) -> str | None:
    """Where the module that was at `path` is now, or None if it has not moved."""
    if path in MOVED_MODULES:
        return MOVED_MODULES[path]
    package, _, name = path.rpartition(".")
    return f"{MOVED_MODULES[package]}.{name}" if package in MOVED_MODULES else None


def submodule(package: str, name: str) -> ModuleType:
    """Imports a package's module, old or new, when it is asked for as an attribute."""
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
        return import_module(f"{package}.{name}")
    raise AttributeError(f"module {package!r} has no attribute {name!r}")


class _MovedLoader(Loader):
    """Puts the module at the new path into `sys.modules` under the old one too."""

    def __init__(self, path: str) -> None:
        self._path = path

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._path)

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        return compile(
            f"from {__name__} import run_as_main; run_as_main({self._path!r})", name, "exec"
        )


def run_as_main(path: str) -> None:
    """`python -m path`."""
    runpy.run_module(path, run_name="__main__", alter_sys=True)


class _OldNamesLoader(SourceFileLoader):
    """Loads a module as usual, and then adds the names that it once had."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if module.__name__ in _PACKAGES_WITH_MOVED_MODULES:
            vars(module).setdefault("__getattr__", lambda name: submodule(module.__name__, name))
        add_old_names(module)


class _Finder(MetaPathFinder):
    """Finds moved modules, and those that need their old names. It passes over all others."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        moved_to = new_path(name)
        if moved_to:
            found = find_spec(moved_to)
            if found is None:
                return None
            is_package = found.submodule_search_locations is not None
            return ModuleSpec(name, _MovedLoader(moved_to), is_package=is_package)
        if name not in _PACKAGES_WITH_MOVED_MODULES and not has_old_names(name):
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _OldNamesLoader(name, spec.origin)
        return spec


def install_import_hook() -> None:
    """It goes first, or Python would load a moved package's modules a second time."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
