"""All of the package's threading: sharing work out among threads, and holding libraries to one."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from ..errors import whole_number
from .arrays import even_chunks

MAX_THREADS = 1024
Part = TypeVar("Part")
Done = TypeVar("Done")


class Threads:
    """Works on the parts of a batch side by side. NumPy lets go of Python's lock as it computes.

    The caller cuts the batch into parts whose size does not depend on the number of threads, so
    neither does any result. No thread works between two calls of `map`, which makes it safe to
    copy, pickle or fork whatever holds this.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = whole_number("threads", count, 1, MAX_THREADS)
        self._pool: ThreadPoolExecutor | None = None
        self._pool_process = 0

    def map(self, work: Callable[[Part], Done], parts: Iterable[Part]) -> list[Done]:
        """`[work(part) for part in parts]`. An error in any thread stops all, and is raised."""
        if self.count == 1:
            return [work(part) for part in parts]
        waiting = deque(enumerate(parts))
        if len(waiting) < 2:
            return [work(part) for _, part in waiting]
        results: list[Any] = [None] * len(waiting)

        def take_parts() -> None:
            try:
                for index, part in _until_empty(waiting):
                    results[index] = work(part)
            finally:
                waiting.clear()

        # BLAS has threads of its own, which would fight these for the cores.
        with _blas().limit(limits=1):
            pool, others = self._running_pool(), []
            try:
                for _ in range(min(self.count, len(results)) - 1):
                    # The context carries NumPy's settings, such as its handling of errors.
                    others.append(pool.submit(copy_context().run, take_parts))
                take_parts()
            finally:  # also on Ctrl-C, so that no thread writes after this call has ended
                waiting.clear()
                others = [other for other in others if not other.cancel()]  # if yet to wake up
                wait(others)
        for other in others:
            other.result()
        return results

    def map_rows(
        self, work: Callable[[slice], tuple[Any, ...]], count: int, entries_each: int
    ) -> tuple[Any, ...]:
        """`work(slice(count))`, a few rows at a time. It returns arrays [row, ...]."""
        found = self.map(work, even_chunks(count, entries_each))
        return found[0] if len(found) == 1 else tuple(map(np.concatenate, zip(*found, strict=True)))

    def close(self) -> None:
        """Ends the threads. The next `map` starts new ones."""
        if self._pool and self._pool_process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def _running_pool(self) -> ThreadPoolExecutor:
        if self._pool is None or self._pool_process != os.getpid():  # a fork has no threads
            self._pool = ThreadPoolExecutor(self.count - 1, thread_name_prefix="haps-env")
            self._pool_process = os.getpid()
        return self._pool

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)


ONE_THREAD = Threads()


def _until_empty(waiting: deque[Part]) -> Iterator[Part]:
    with suppress(IndexError):  # another thread may take the last part between a look and a pop
        while True:
            yield waiting.popleft()


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Results then do not depend on the number of cores, and workers do not fight over them."""
    torch = sys.modules.get("torch")
    before = torch.get_num_threads() if torch else None
    with threadpool_limits(1):
        if torch:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if torch:
                torch.set_num_threads(before)
