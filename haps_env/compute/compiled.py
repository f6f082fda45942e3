"""Compiles the few loops over antennas and neighbors with Numba, at their first call.

Such a loop makes one pass where NumPy would make several, and never waits for Python's lock. It
checks no index, so the function that calls it makes sure of the shapes. It uses no function or
constant from another file of the package, because the cache would not notice a change in one.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import NDArray

from .machine_code import machine_code, source_digest

Arguments = ParamSpec("Arguments")
Loop = Callable[Arguments, None]


def compiled(
    *types: str, helpers: Sequence[Callable[..., Any]] = ()
) -> Callable[[Loop[Arguments]], Loop[Arguments]]:
    """A decorator for a loop that writes its results into its arguments, which have these `types`.

    They are in Numba's notation, where `::1` marks an array as contiguous. `const` before one
    marks an array that is only read. Any other type of argument raises a `TypeError`.
    `helpers` are the functions of the same file that the loop calls.
    """

    def decorate(loop: Loop[Arguments]) -> Loop[Arguments]:
        digest = source_digest(loop)  # now, since the file may change while the program runs
        code = cache(lambda: machine_code(loop, types, digest, helpers))

        @wraps(loop)
        def run(*arguments: Any) -> None:
            code()(*arguments)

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
