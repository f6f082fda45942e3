"""Runs independent jobs here, on local processes or on a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any

from haps_env.channels.source import ChannelWarning
from haps_env.errors import HapsError, whole_number

from .jobs import Job, Workers

__all__ = ["Job", "Workers", "available_cores", "open_workers"]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _start_worker() -> None:
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides, and sends SIGTERM
    warnings.simplefilter("ignore", ChannelWarning)  # the parent gave them with its own checks

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        wait([parent.sentinel] if parent else [])
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run_in_worker(job: Job) -> Any:
    try:
        return job.run()
    except Exception:
        raise
    except BaseException:  # told to stop: take no further job from the queue
        os._exit(1)


class _Processes(Workers):
    def __init__(self, count: int) -> None:
        self.count = count
        self._others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(count, context, initializer=_start_worker)

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        futures = {self._pool.submit(_run_in_worker, job): i for i, job in enumerate(jobs)}
        try:
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except BrokenProcessPool:
            raise HapsError("a worker was killed, perhaps for memory; lower --workers") from None

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()  # a run that is training saves first
        self._pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler:
        from .cluster import Cluster

        workers: Workers = Cluster(scheduler)
    else:
        count = whole_number("workers", 1 if count is None else count, 1, 1024)
        workers = Workers() if count == 1 else _Processes(count)
    try:
        yield workers
    finally:
        workers.close()
