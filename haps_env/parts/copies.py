"""Copies a user's part within this process, with its state, closures, globals and classes."""

import io
import pickle
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any
from unittest.mock import patch

import cloudpickle
import numpy as np

from ..errors import HapsError
from .users_modules import pickled_by_value, users_modules

# A model's logger holds these. They cannot be copied, and no decision rests on them.
_PLUMBING = (
    io.IOBase,
    socket.socket,
    threading.Thread,
    type(threading.Lock()),
    type(threading.RLock()),
)


class CopyError(HapsError):
    """A part holds something that cannot be copied."""


class Snapshot:
    """A part as it is now. Its copies share its files, locks and any objects of `shared_kinds`."""

    def __init__(self, part: Any, shared_kinds: tuple[type, ...] = ()) -> None:
        self._shared: list[Any] = []
        kinds = (*_PLUMBING, *shared_kinds)

        def place_of(held: Any) -> int | None:
            if not issubclass(type(held), kinds):
                return None
            self._shared.append(held)
            return len(self._shared) - 1

        self._packed = _pickled(part, place_of)

    def copy(self) -> Any:
        """A new one at each call. The bytes never come from a file."""
        shared = self._shared

        class Reader(pickle.Unpickler):
            def persistent_load(self, place: int) -> Any:
                return shared[place]

        try:
            # Within one process, cloudpickle would write a copied class over the user's original.
            with patch.object(cloudpickle.cloudpickle, "_DYNAMIC_CLASS_TRACKER_BY_ID", {}):
                return Reader(io.BytesIO(self._packed)).load()
        except Exception as error:
            raise CopyError(str(error)) from error


def own_copy(part: Any) -> Any:
    """`part` as a worker would get it."""
    return Snapshot(part).copy()


class _Walker(cloudpickle.Pickler):
    """Goes on past an object that cannot be copied, and into its attributes."""

    def reducer_override(self, held: Any) -> Any:
        if isinstance(held, type | FunctionType) or type(held) in self.dispatch_table:
            return super().reducer_override(held)
        try:
            return held.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:
            return object, (), getattr(held, "__dict__", None)


def held_by(part: Any, kinds: tuple[type, ...], opaque: tuple[type, ...] = ()) -> list[Any]:
    """The objects of these `kinds` that `part` holds. It enters none that is `opaque`."""
    found, closed = {}, (*_PLUMBING, np.ndarray, *opaque)

    def visit(held: Any) -> int | None:
        if issubclass(type(held), kinds):
            found[id(held)] = held
        return 0 if issubclass(type(held), closed) else None

    with suppress(CopyError):
        _pickled(part, visit, _Walker)
    return list(found.values())


def _pickled(
    part: Any, reference_to: Callable[[Any], int | None], pickler: Any = cloudpickle.Pickler
) -> bytes:
    """An object for which `reference_to` gives a number is left out."""

    class Writer(pickler):
        persistent_id = staticmethod(reference_to)

    file = io.BytesIO()
    try:
        with pickled_by_value(users_modules()):
            Writer(file).dump(part)
    except Exception as error:
        raise CopyError(str(error)) from error
    return file.getvalue()
