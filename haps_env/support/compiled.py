"""Compiles the few loops over antennas, queues and neighbors with Numba, at their first call.

Such a loop makes one pass where NumPy would make several, and never waits for Python's lock. It
checks no index, so the function that calls it makes sure of the shapes. It calls no other function
of the package, because Numba's cache would not notice a change in one from another file.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import NDArray

Arguments = ParamSpec("Arguments")
Loop = Callable[Arguments, None]

# Sums may be taken in any order, so that they can use vector instructions. NaNs keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def compiled(*types: str) -> Callable[[Loop[Arguments]], Loop[Arguments]]:
    """A decorator for a loop that writes its results into its arguments, which have these `types`.

    They are in Numba's notation, where `::1` marks an array as contiguous. `const` before one
    marks an array that is only read. Any other type of argument raises a `TypeError`.
    """

    def decorate(loop: Loop[Arguments]) -> Loop[Arguments]:
        machine_code = cache(lambda: _compile(loop, types))

        @wraps(loop)
        def run(*arguments: Any) -> None:
            machine_code()(*arguments)

        return run  # type: ignore[return-value]

    return decorate


def as_rows(vectors: NDArray[Any]) -> NDArray[np.complex64]:
    """`vectors` [..., M] as contiguous complex64 [row, M]: a view if they are so already."""
    return np.ascontiguousarray(vectors, np.complex64).reshape(-1, vectors.shape[-1])


def as_blocks(vectors: NDArray[Any]) -> NDArray[np.complex64]:
    """The same as [slot, environment, user, M], where only each [user, M] must be contiguous.

    In a loop, `np.ascontiguousarray` of such a row tells Numba so, and copies nothing.
    """
    blocks = vectors.reshape(-1, *(1, 1, *vectors.shape)[-3:])
    if blocks.dtype == np.complex64 and blocks[:1, :1].flags.c_contiguous:
        return blocks
    return np.ascontiguousarray(blocks, np.complex64)


@contextmanager
def writing_blocks(out: NDArray[Any]) -> Iterator[NDArray[np.complex64]]:
    """`as_blocks`, for results. If that had to be a copy, they are then written to `out`."""
    blocks = as_blocks(out)
    yield blocks
    if not np.may_share_memory(blocks, out):
        out[...] = blocks.reshape(out.shape)


def _compile(loop: Callable[..., None], types: tuple[str, ...]) -> Callable[..., None]:
    import numba  # only now, since it is slow to import

    signature = tuple(_numba_type(text) for text in types)
    # A folder that cannot be written to, or a damaged file, only costs the time to compile.
    with suppress(Exception):  # a fault in the loop itself comes up again below
        # Numba names its files after the function and reuses them. Processes of different versions
        # or machines that start together could then load each other's code.
        loop.__qualname__ = f"{loop.__name__}_{_fingerprint(loop)}"
        return numba.njit(signature, cache=True, **_OPTIONS)(loop)
    return numba.njit(signature, **_OPTIONS)(loop)


def _numba_type(text: str) -> Any:
    import numba

    name, _, axes = text.removeprefix("const ").partition("[")
    entry = getattr(numba.types, name)
    if not axes:
        return entry
    layout: Any = "C" if "::1" in axes else "A"
    return numba.types.Array(entry, axes.count(",") + 1, layout, text.startswith("const "))


def _fingerprint(loop: Callable[..., None]) -> str:
    """Of all that the machine code depends on."""
    import numba
    from llvmlite import binding as llvm

    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # some systems do not tell
        processor.append(llvm.get_host_cpu_features().flatten())
    sources = [inspect.getsource(inspect.getmodule(code)) for code in (loop, _compile)]  # type: ignore[arg-type]
    return hashlib.sha256(repr([numba.__version__, processor, sources]).encode()).hexdigest()[:16]
