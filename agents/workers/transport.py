"""How a job reaches a worker with the user's own code, and how its warnings come back.

A job may hold any function, class or instance. What was defined in a script, in a notebook or
inside a function travels by value (cloudpickle). A local worker imports the user's modules as
this process did. A cluster's worker has no access to them, so for it they travel by value too.
"""

import io
import pickle
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from haps_env.channels.source import ChannelWarning
from haps_env.errors import HapsError
from haps_env.support.parts import part_name, remember_name

from .jobs import Job

_OWN_PACKAGES = ("haps_env", "haps_agents", "agents")


class Outcome(NamedTuple):
    """A job's result, with the message and the category of each warning that it gave."""

    result: Any
    warnings: list[tuple[str, type[Warning]]]

    def opened(self) -> Any:
        """The result, once the warnings have been given in this process."""
        for message, category in self.warnings:
            warnings.warn(message, category, stacklevel=1)
        return self.result


class _Packer(cloudpickle.Pickler):
    """Packs the channel apart from the rest, so that a worker knows it again in the next job."""

    def __init__(self, file: io.BytesIO, channel: Any) -> None:
        super().__init__(file)
        self._channel = channel
        self._packed = None if channel is None else (cloudpickle.dumps(channel), part_name(channel))

    def persistent_id(self, value: Any) -> tuple[bytes, str] | None:
        return self._packed if value is self._channel else None


class _Unpacker(pickle.Unpickler):
    """Reads what `_Packer` wrote."""

    def persistent_load(self, packed: tuple[bytes, str]) -> Any:
        return _channel_from(*packed)


@lru_cache(maxsize=4)
def _channel_from(content: bytes, name: str) -> Any:
    """One object for all jobs: a new one would make their settings differ, and baselines retune."""
    channel = pickle.loads(content)
    remember_name(channel, name)
    return channel


def pack(job: Job) -> bytes:
    """The job as bytes, for `unpack` on a worker."""
    content = io.BytesIO()
    try:
        _Packer(content, job.config.channel).dump(job)
    except Exception as error:
        raise HapsError(
            f"your channel, method or wrapper cannot be sent to a worker ({error}); create that "
            "object inside the function that uses it, or use one process"
        ) from error
    return content.getvalue()


def unpack(content: bytes) -> Job:
    """The job that this program's own `pack` made. It is never read from a file."""
    try:
        return _Unpacker(io.BytesIO(content)).load()
    except (ImportError, AttributeError) as error:
        raise HapsError(
            f"a worker cannot load your channel, method or wrapper ({error}); install what it "
            "imports on every worker"
        ) from None


def run_recording_warnings(job: Job) -> Outcome:
    """Runs `job` on a worker, whose own console nobody watches."""
    with warnings.catch_warnings(record=True) as caught:
        if job.config.trace:  # the command gave these with its own checks, under the file's path
            warnings.simplefilter("ignore", ChannelWarning)
        result = job.run()
    given = [(str(warning.message), _shared_category(warning.category)) for warning in caught]
    return Outcome(result, list(dict.fromkeys(given)))


def _shared_category(category: type[Warning]) -> type[Warning]:
    """The nearest class that the receiving process is sure to have."""
    packages = ("builtins", *_OWN_PACKAGES)
    return next(base for base in category.__mro__ if base.__module__.split(".")[0] in packages)


def _uninstalled_modules() -> list[ModuleType]:
    """The loaded top-level modules that lie outside Python's own library and site-packages."""
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib")]
    installed += [*site.getsitepackages(), site.getusersitepackages()]
    found = []
    for name, module in list(sys.modules.items()):
        if "." in name or name in _OWN_PACKAGES or not isinstance(module, ModuleType):
            continue
        attributes = vars(module)
        # A folder without an __init__.py has only a path.
        place = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
        if not place or module.__name__ != name:
            continue
        if not any(Path(place).is_relative_to(folder) for folder in installed):
            found.append(module)
    return found


@contextmanager
def users_modules_by_value() -> Iterator[None]:
    """Within this, `pack` includes the code that it needs of modules that are not installed."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _uninstalled_modules() if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
