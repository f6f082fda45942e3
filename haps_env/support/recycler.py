"""Uses the memory of large arrays again. The system would hand out new memory with page faults."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_MIN_BYTES = 8 * 2**20  # the allocator keeps smaller blocks: see `memory.keep_freed_memory`


class Recycler:
    """Makes arrays. Of the blocks that nothing can reach any more, it keeps two of each size."""

    def __init__(self) -> None:
        self._spares: dict[int, deque[NDArray[np.uint8]]] = {}

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """The same as `np.empty`."""
        size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        if size_bytes < _MIN_BYTES:
            return np.empty(shape, dtype)
        spares = self._spares.setdefault(size_bytes, deque(maxlen=2))
        block = spares.pop() if spares else np.empty(size_bytes, np.uint8)
        # Behind a memoryview, `lent` and not `block` is what every later view keeps alive.
        lent = np.frombuffer(block.data, dtype)
        weakref.finalize(lent, spares.append, block).atexit = False
        return lent.reshape(shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recycler, ()
