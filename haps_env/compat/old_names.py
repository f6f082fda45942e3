"""Gives a module, once it has loaded, the names and keywords that earlier releases had."""

import inspect
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import ModuleType
from typing import Any

from .tables import OLD_ARGUMENTS, OLD_KEYWORDS, OLD_MEMBERS, OLD_NAMES


def has_old_names(path: str) -> bool:
    """Whether any table lists the module at `path`."""
    return any(path in table for table in (OLD_NAMES, OLD_MEMBERS, OLD_KEYWORDS, OLD_ARGUMENTS))


def add_old_names(module: ModuleType) -> None:
    """Applies the tables' entries for `module`."""
    path = module.__name__
    if path in OLD_NAMES:
        # Looked up on use, since a name may have moved to a module that imports this one.
        vars(module)["__getattr__"] = _old_name_lookup(module)
    for member, place in OLD_MEMBERS.get(path, {}).items():
        class_name, name = member.split(".")
        value = _found(name, place) if ":" in place else _Alias(place)
        setattr(getattr(module, class_name), name, value)
    if path in OLD_KEYWORDS:
        _accept_old_keywords(module, OLD_KEYWORDS[path])
    for name, place in OLD_ARGUMENTS.get(path, {}).items():
        setattr(module, name, _found(name, place)(getattr(module, name)))


def _found(old_name: str, place: str) -> Any:
    path, name = place.split(":")
    return getattr(import_module(path), name or old_name)


def _old_name_lookup(module: ModuleType) -> Callable[[str], Any]:
    places, otherwise = OLD_NAMES[module.__name__], vars(module).get("__getattr__")

    def look_up(name: str) -> Any:
        if name in places:
            place = places[name]
            return _found(name, place) if ":" in place else getattr(module, place)
        if name == "__all__":  # `import *` asks for it, where a module has none
            return [*(own for own in vars(module) if not own.startswith("_")), *places]
        if otherwise:
            return otherwise(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    return look_up


class _Alias:
    """A class's member under its old name. It follows a subclass that overrides the new one."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type) -> Any:
        return getattr(owner if instance is None else instance, self._name)

    def __set__(self, instance: Any, value: Any) -> None:
        setattr(instance, self._name, value)


def _accept_old_keywords(module: ModuleType, keywords: dict[str, str]) -> None:
    """In every public function and method of `module` that has one of the new keywords."""
    members = [value for value in vars(module).values() if isinstance(value, type)]
    for owner in [module, *(kind for kind in members if kind.__module__ == module.__name__)]:
        for name, member in list(vars(owner).items()):
            function = member.__func__ if name == "__new__" else member
            if not inspect.isfunction(function) or (name[0] == "_" and name[1:2] != "_"):
                continue
            if owner is module and function.__module__ != module.__name__:
                continue
            parameters = inspect.signature(function).parameters
            renamed = {old: new for old, new in keywords.items() if new in parameters}
            if renamed:
                setattr(owner, name, _with_old_keywords(function, renamed))


def _with_old_keywords(function: Callable[..., Any], keywords: dict[str, str]) -> Any:
    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if kwargs:
            kwargs = {keywords.get(name, name): value for name, value in kwargs.items()}
        return function(*args, **kwargs)

    vars(call)["old_keywords"] = keywords
    return call
