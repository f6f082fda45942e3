"""Runs jobs on a Dask cluster. Everything travels with the job, so no file system is shared."""

import asyncio
import dataclasses
import operator
import pickle
import pkgutil
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache, partial, reduce
from pathlib import Path
from typing import Any

import haps_env
from haps_env.errors import HapsError, missing_extra
from haps_env.files.storage import read_bytes

from . import transport
from .jobs import Job, Workers

CONNECT_TIMEOUT_S = 10
MAX_SENT_TRACE_BYTES = 2**26
_CHECK_NODES_EVERY_S = 1.0
# What a node must be able to import. Importing the commands also drops an unusable MPLBACKEND.
_NEEDED_MODULES = ("haps_agents.cli", __name__)
# Torch's seed and the limit on threads belong to the whole process, so jobs must not share one.
_ONE_JOB_AT_A_TIME = threading.Lock()


@lru_cache(maxsize=1)
def _folder_with(name: str, trace: bytes) -> tempfile.TemporaryDirectory[str]:
    """Kept until another trace comes: at a new path, each job would read it and tune on it anew."""
    folder = tempfile.TemporaryDirectory()
    (Path(folder.name) / name).write_bytes(trace)
    return folder


def _run(packed_job: bytes, trace: bytes | None, version: str) -> transport.Outcome:
    if version != haps_env.__version__:
        raise HapsError(f"a worker has haps-env {haps_env.__version__}, not {version}")

    def with_local_trace(job: Job) -> Job:
        if trace is None:
            return job
        name = Path(str(job.config.trace)).name  # it can tell the axes
        path = Path(_folder_with(name, trace).name) / name
        return dataclasses.replace(job, config=job.config.replace(trace=path))

    with _ONE_JOB_AT_A_TIME:
        return transport.run_packed(packed_job, with_local_trace)


def _first_line(error: BaseException) -> str:
    return str(error).splitlines()[0] if str(error) else type(error).__name__


class Cluster(Workers):
    """Runs jobs on the workers of the Dask scheduler at `address`."""

    shares_files = False

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "dask.distributed", "cluster") from None
        self._dask, self._address = distributed, address
        try:
            with ThreadPoolExecutor(1) as apart:  # a notebook's own thread has an event loop
                greeting = asyncio.wait_for(self._greet(), CONNECT_TIMEOUT_S)
                apart.submit(asyncio.run, greeting).result()
            self._client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise HapsError(
                f"no Dask scheduler answers at {address} ({str(error) or 'timed out'}); "
                "check the address, and that `dask scheduler` is running"
            ) from None
        self._checked: set[str] = set()
        self._traces: dict[str, Any] = {}
        try:
            with self._explaining():
                self._check_node(f"the Dask scheduler at {address}", self._client.run_on_scheduler)
                threads = self._checked_workers()
        except BaseException:
            self.close()
            raise
        if not threads:
            warnings.warn(f"the scheduler at {address} has no worker yet; waiting", stacklevel=1)
        elif max(threads.values()) > 1:
            warnings.warn(
                "a worker has several threads, but runs one job at a time; to use all its cores, "
                "start it with --nworkers CORES --nthreads 1",
                stacklevel=1,
            )
        self.count = max(len(threads), 2)

    async def _greet(self) -> None:
        """Dask's own timeout misses a peer that accepts the connection and then says nothing."""
        secured = self._dask.Security().get_connection_args("client")
        async with self._dask.rpc(self._address, connection_args=secured) as scheduler:
            await scheduler.identity()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ImportError, self._dask.CancelledError, self._dask.KilledWorker) as error:
            raise HapsError(
                f"the cluster at {self._address} failed: {_first_line(error)}"
            ) from None

    def _check_node(self, node: str, call: Callable[..., Any]) -> None:
        """Asks with a function of Python's own: Dask cannot report one that fails to load."""
        ours = haps_env.__version__
        try:
            version = call(pkgutil.resolve_name, "haps_env:__version__")
            if version != ours:
                raise HapsError(f"{node} has haps-env {version}, not {ours}")
            for module in _NEEDED_MODULES:
                call(pkgutil.resolve_name, f"{module}:__name__")
        except (ImportError, AttributeError) as error:
            raise HapsError(
                f"{node} cannot import haps-env ({_first_line(error)}); run pip install "
                '".[cluster]" in a clone there'
            ) from None

    def _checked_workers(self) -> dict[str, int]:
        """Each worker's threads, once those that are new have been checked."""
        threads = self._client.nthreads()
        for worker in sorted(threads.keys() - self._checked):
            with suppress(OSError, KeyError):  # it has just left
                self._check_node(f"the Dask worker at {worker}", partial(self._call_on, worker))
                self._checked.add(worker)
        return threads

    def _call_on(self, worker: str, *call: Any) -> Any:
        return self._client.run(*call, workers=[worker])[worker]

    def _trace_of(self, job: Job) -> Any:
        """A small trace is sent once. A large one must be at the same path on each worker."""
        path = Path(job.config.trace or "")
        if not path.is_file() or path.stat().st_size > MAX_SENT_TRACE_BYTES:
            return None
        if str(path) not in self._traces:
            # A task, since scattered data needs a worker now, and is lost when that one dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = self._client.submit(bytes, read_bytes(path), pure=False)
            self._traces[str(path)] = sent
        return self._traces[str(path)]

    def _submit(self, job: Job) -> Any:
        """Runs `pickle.loads(call)(trace)`, written with Python's own functions alone.

        A worker that cannot load a task exits at once, before it can be checked and named.
        """
        packed_job = transport.pack(job, self.may_import)
        call = pickle.dumps(partial(_run, packed_job, version=haps_env.__version__))
        arguments = [call, self._trace_of(job)]
        return self._client.submit(reduce, operator.call, arguments, pickle.loads, pure=False)

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        waiting = list(enumerate(jobs))[::-1]
        running: dict[Any, int] = {}
        some_ended = threading.Event()
        with self._explaining():
            while waiting or running:
                # A short queue keeps the scheduler's memory small, however many jobs there are.
                room = 2 * sum(self._checked_workers().values()) + 2 - len(running)
                for index, job in [waiting.pop() for _ in range(min(room, len(waiting)))]:
                    future = self._submit(job)
                    future.add_done_callback(lambda _: some_ended.set())
                    running[future] = index
                some_ended.wait(_CHECK_NODES_EVERY_S)
                some_ended.clear()
                for future in [future for future in running if future.done()]:
                    if future.status != "finished":
                        self._checked_workers()  # names a late worker, if the fault is its own
                    yield running.pop(future), future.result().opened()

    def close(self) -> None:
        self._client.close()
