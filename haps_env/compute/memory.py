"""The process's memory: what is free, what would not fit, and what the allocator keeps."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from ..errors import HapsError

# Asking the system takes longer than making a small environment.
_ALWAYS_FITS_BYTES = 64 * 2**20
_CGROUP = Path("/sys/fs/cgroup")


def free_bytes() -> int:
    """The least of free memory, the container's limit and the process's limits."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):  # no cgroup, or the word "max"
        free.append(int((_CGROUP / "memory.max").read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):  # Linux
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.rss)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return max(0, min(free))


def require_memory(needed_bytes: float, what: str, lower: str) -> None:
    """Refuses `what` if it would not fit, and says which settings to `lower`."""
    if needed_bytes <= _ALWAYS_FITS_BYTES:
        return
    free = free_bytes()
    if needed_bytes > free:
        raise HapsError(
            f"{what} would need about {needed_bytes / 2**30:,.1f} GiB of memory and "
            f"{free / 2**30:,.1f} GiB is free; lower {lower}"
        )


@cache
def keep_freed_memory() -> None:
    """Spares a step the page faults that would make it half as slow again.

    glibc hands free memory back to the system once it exceeds twice the largest block freed so
    far (see M_MMAP_THRESHOLD in mallopt(3)), so freeing one large block lets temporaries stay.
    """
    np.empty(8 * 2**20, np.uint8)
