"""How a job reaches a worker with the user's own code, and how its warnings come back.

A job may hold any function, class or instance. What is not installed travels by value
(cloudpickle), with the values that it has now: scripts, notebooks and the user's own modules.
"""

import hashlib
import pickle
import sys
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import cloudpickle

from haps_env.errors import HapsError
from haps_env.parts.names import named, part_name
from haps_env.parts.users_modules import OWN_PACKAGES, pickled_by_value, users_modules

from .jobs import Job

_originals: dict[int, bytes] = {}  # by the id of a running job's function: its original's digest


class TransportError(HapsError):
    """A job cannot be packed, or cannot be loaded on a worker."""


class _Parcel(NamedTuple):
    """A job, and what a worker cannot tell from its copies of the user's parts."""

    job: Job
    names: list[tuple[Any, str]]
    digests: list[bytes]  # of the job's channel and traffic functions


class Outcome(NamedTuple):
    """A job's result, with the message and the category of each warning that it gave."""

    result: Any
    warnings: list[tuple[str, type[Warning]]]

    def opened(self) -> Any:
        """The result, once the warnings have been given in this process."""
        for message, category in self.warnings:
            warnings.warn(message, category, stacklevel=1)
        return self.result


def names_of(job: Job) -> list[tuple[Any, str]]:
    """The user's parts in `job`, each with the name that a copy of it must keep."""
    parts = *job.config.functions.values(), *job.named_parts()
    return [(part, part_name(part)) for part in parts if part is not None]


def pack(job: Job, may_import: bool = False, by_value: bool = True) -> bytes:
    """Bytes for `run_packed`. Without `by_value`, a worker has to import the user's modules."""
    functions, modules = job.config.functions.values(), users_modules()
    try:
        with pickled_by_value(modules if by_value else []):
            digests = [hashlib.sha256(cloudpickle.dumps(it)).digest() for it in functions]
            parcel = cloudpickle.dumps(_Parcel(job, names_of(job), digests))
    except Exception as error:
        raise TransportError(
            f"your function, method or wrapper cannot be sent to a worker ({error}); create that "
            "object inside the function that uses it, or use one process"
        ) from error
    return pickle.dumps(([] if may_import else [module.__name__ for module in modules], parcel))


def run_packed(content: bytes, adapt: Callable[[Job], Job] = lambda job: job) -> Outcome:
    """Runs what this program's own `pack` made, on a worker, whose console nobody watches.

    The bytes are never read from a file. `adapt` may change the job first.
    """
    modules, packed_parcel = pickle.loads(content)
    absent = [name for name in modules if name not in sys.modules]
    parcel = _opened(packed_parcel)
    job, functions = adapt(parcel.job), parcel.job.config.functions.values()
    originals = dict(zip(map(id, functions), parcel.digests, strict=True))
    _originals.update(originals)
    try:
        with warnings.catch_warnings(record=True) as caught, named(parcel.names):
            _refuse_imported(absent)
            result = job.run()
            _refuse_imported(absent)
    finally:
        for key in originals:
            del _originals[key]
    given = [(str(warning.message), _shared_category(warning.category)) for warning in caught]
    return Outcome(result, list(dict.fromkeys(given)))


def identity_of(function: Hashable) -> Hashable:
    """Each job brings a new copy of a function. This is the same for all copies of one."""
    return _originals.get(id(function), function)


def _opened(packed_parcel: bytes) -> _Parcel:
    try:
        return pickle.loads(packed_parcel)
    except Exception as error:
        raise TransportError(
            f"a worker cannot load your function, method or wrapper ({error}); install what it "
            "imports on every worker"
        ) from None


def _refuse_imported(modules: Sequence[str]) -> None:
    imported = [name for name in modules if name in sys.modules]
    for name in [name for name in sys.modules if name.partition(".")[0] in imported]:
        del sys.modules[name]  # or this worker would let the next job pass
    if imported:
        raise HapsError(
            f"a worker had to import {imported[0]} from its file, and would miss the values that "
            "your program has set there; take cached or compiled functions, locks, open files and "
            "late imports out of the code that is sent, or use one worker"
        )


def _shared_category(category: type[Warning]) -> type[Warning]:
    """The nearest class that the receiving process is sure to have."""
    packages = ("builtins", *OWN_PACKAGES)
    return next(base for base in category.__mro__ if base.__module__.split(".")[0] in packages)
