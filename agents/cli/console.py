"""Keeps the console and matplotlib's backend from ever stopping a command."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class _Forgiving:
    """A text stream that escapes what its encoding lacks, and falls silent if it breaks."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError:  # a closed pipe or terminal, or a full disk
            # What is still buffered would fail again when Python exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgiving_console() -> Iterator[None]:
    """Within this, no fault of standard output or standard error raises."""
    with open(os.devnull, "w", encoding="utf-8") as nowhere:  # noqa: PTH123
        # Python has None for a stream that was closed at its start.
        out: Any = _Forgiving(sys.stdout or nowhere)
        err: Any = _Forgiving(sys.stderr or nowhere)
        try:
            with redirect_stdout(out), redirect_stderr(err):
                yield
        finally:
            out.flush()
            err.flush()


def drop_unusable_backend() -> None:
    """Importing matplotlib fails if MPLBACKEND names a backend that is not installed.

    The commands draw without one. A backend that works is kept for a program that calls them.
    """
    backend = os.environ.pop("MPLBACKEND", None)
    if backend:
        import matplotlib

        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
            os.environ["MPLBACKEND"] = backend
