"""Runs independent jobs here, on local processes or on a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import wait
from types import ModuleType
from typing import Any

from haps_env.errors import HapsError, whole_number

from . import transport
from .jobs import Job, Workers
from .transport import TransportError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _start_worker() -> None:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides, and sends SIGTERM

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        wait([parent.sentinel] if parent else [])
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run_in_worker(packed_job: bytes) -> transport.Outcome:
    try:
        return transport.run_packed(packed_job)
    except Exception:
        raise
    except BaseException:  # told to stop: take no further job from the queue
        os._exit(1)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new process would run the user's script again, though a job brings all it needs of it.

    The clone's train.py and evaluate.py must run there: they give this package its name.
    """
    script = sys.modules["__main__"]
    if sys.modules[__name__.split(".")[0]].__name__ == "haps_agents":
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


class _Processes(Workers):
    """Runs jobs on processes of this machine."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        self._pool = futures.ProcessPoolExecutor(count, context, initializer=_start_worker)

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        waiting = list(range(len(jobs)))[::-1]
        running: dict[futures.Future[transport.Outcome], int] = {}
        importing: set[int] = set()  # the jobs that could not travel by value
        try:
            while waiting or running:
                # A short queue, since each packed job holds a copy of the user's data.
                while waiting and len(running) < 2 * self.count:
                    index = waiting.pop()
                    running[self._submit(jobs[index], index not in importing)] = index
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    index = running.pop(future)
                    if index in importing or not isinstance(future.exception(), TransportError):
                        yield index, future.result().opened()
                    else:  # unlike a cluster's workers, these can import the user's modules
                        importing.add(index)
                        waiting.append(index)
        except BrokenProcessPool:
            raise HapsError("a worker was killed, perhaps for memory; lower --workers") from None

    def _submit(self, job: Job, by_value: bool) -> futures.Future[transport.Outcome]:
        try:
            packed_job = transport.pack(job, self.may_import, by_value)
        except TransportError:
            packed_job = transport.pack(job, self.may_import, by_value=False)
        with _script_hidden():
            return self._pool.submit(_run_in_worker, packed_job)

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()  # a run that is training saves first
        self._pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_workers(
    count: int | None = None, scheduler: str | None = None, may_import: bool = False
) -> Iterator[Workers]:
    """The Dask cluster at the address `scheduler`, or else `count` local processes."""
    if scheduler and count is not None:
        raise HapsError("give workers or scheduler, not both")
    if scheduler:
        from .cluster import Cluster

        workers: Workers = Cluster(scheduler)
    else:
        count = whole_number("workers", 1 if count is None else count, 1, 1024)
        workers = Workers() if count == 1 else _Processes(count)
    workers.may_import = may_import
    try:
        yield workers
    finally:
        workers.close()
