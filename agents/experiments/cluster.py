"""Runs jobs on a Dask cluster. Everything travels with the job, so no file system is shared."""

import asyncio
import dataclasses
import tempfile
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import haps_env
from haps_env.errors import HapsError, missing_extra
from haps_env.storage import read_bytes

from .jobs import Job, Workers

CONNECT_TIMEOUT_S = 10
MAX_SENT_TRACE_BYTES = 2**26
# Torch's seed and the limit on threads belong to the whole process, so jobs must not share one.
_ONE_JOB_AT_A_TIME = threading.Lock()


def _run(job: Job, trace: bytes | None, version: str) -> Any:
    if version != haps_env.__version__:
        raise HapsError(f"a worker has haps-env {haps_env.__version__}, not {version}")
    with _ONE_JOB_AT_A_TIME:
        if trace is None:
            return job.run()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "trace"
            path.write_bytes(trace)
            return dataclasses.replace(job, config=job.config.replace(trace=path)).run()


def _trace_of(job: Job) -> bytes | None:
    """A small trace goes with its job. A large one must be at the same path on each worker."""
    path = Path(job.config.trace or "")
    is_small = path.is_file() and path.stat().st_size <= MAX_SENT_TRACE_BYTES
    return read_bytes(path) if is_small else None


class Cluster(Workers):
    shares_files = False

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "dask.distributed", "cluster") from None
        self._dask, self._address = distributed, address
        try:
            asyncio.run(asyncio.wait_for(self._greet(), CONNECT_TIMEOUT_S))
            self._client = distributed.Client(
                address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise HapsError(
                f"no Dask scheduler answers at {address} ({str(error) or 'timed out'}); "
                "check the address, and that `dask scheduler` is running"
            ) from None
        threads = self._client.nthreads()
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

    def results(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        waiting, running = (
            list(enumerate(jobs))[::-1],
            self._dask.as_completed(loop=self._client.loop),
        )
        indices: dict[Any, int] = {}
        try:
            while waiting or indices:
                # A short queue keeps the scheduler's memory small, however many jobs there are.
                room = 2 * sum(self._client.nthreads().values()) + 2 - len(indices)
                for index, job in [waiting.pop() for _ in range(min(room, len(waiting)))]:
                    future = self._client.submit(
                        _run, job, _trace_of(job), haps_env.__version__, pure=False
                    )
                    indices[future] = index
                    running.add(future)
                future = next(running)
                yield indices.pop(future), future.result()
        except (OSError, self._dask.CancelledError, self._dask.KilledWorker) as error:
            cause = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise HapsError(f"the cluster at {self._address} failed: {cause}") from None

    def close(self) -> None:
        self._client.close()
