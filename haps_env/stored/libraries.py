"""The little in which NumPy, torch and JAX differ for the functional form."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ..compute.arrays import Rows
from ..errors import HapsError, unknown_name, whole_number
from ..randomness import MAX_SEED
from .playing import Position


class Numpy:
    """Each library's class imports it only when it is made.

    Attributes:
        copies: how many times over the tables may lie in the host's memory.
    """

    copies = 1

    def __init__(self, device: Any = None) -> None:
        if device not in (None, "cpu"):
            raise HapsError(f"device = {device!r}: NumPy has only the CPU; use torch or jax")

    def array(self, values: Rows) -> Any:
        """NumPy's `values`, on the device."""
        return values

    def key(self, seed: Any) -> Any:
        """An int32 array [1]."""
        return self.array(np.array([whole_number("seed", seed, 0, MAX_SEED)], np.int32))

    def carried(self, position: Position) -> Position:
        """With the types that it keeps from step to step."""
        return position

    def full_precision(self) -> AbstractContextManager[Any]:
        """A context in which matrix products keep all of float32."""
        return nullcontext()

    def branch(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """The result of one of two functions, by a `condition` on the slot."""
        return then() if condition else otherwise()


class Torch(Numpy):
    """The slot's number stays on the host, so that no step waits for the device."""

    def __init__(self, device: Any = None) -> None:
        import torch

        self._torch = torch
        try:
            self._device = torch.empty(0, device=device).device
        except (RuntimeError, AssertionError, TypeError) as error:  # torch raises all three
            raise HapsError(f"device = {device!r}: {str(error).splitlines()[0]}") from None

    def array(self, values: Rows) -> Any:
        return self._torch.as_tensor(values, device=self._device)


class Jax(Numpy):
    """Everything may be traced, the seed and the slot too."""

    copies = 5  # a compiled function holds the tables as constants

    def __init__(self, device: Any = None) -> None:
        try:
            import jax
        except ImportError:
            raise HapsError('library = "jax" needs JAX: pip install jax') from None
        self._jax = jax
        try:
            self._device = jax.devices(device)[0] if isinstance(device, str) else device
        except RuntimeError as error:
            raise HapsError(f"device = {device!r}: {error}") from None

    def array(self, values: Rows) -> Any:
        with self._jax.ensure_compile_time_eval():  # the environment may be made inside `jit`
            return self._jax.device_put(values, self._device)

    def key(self, seed: Any) -> Any:
        jax, int32 = self._jax, self._jax.numpy.int32
        if not isinstance(seed, jax.Array):
            return super().key(seed)
        if seed.shape == () and jax.numpy.issubdtype(seed.dtype, np.integer):
            return seed[None].astype(int32)
        return jax.lax.bitcast_convert_type(jax.random.bits(seed, (1,), np.uint32), int32)

    def carried(self, position: Position) -> Position:
        return position._replace(slot=self._jax.numpy.asarray(position.slot, np.int32))

    def full_precision(self) -> AbstractContextManager[Any]:
        # On an accelerator JAX keeps 3 digits or fewer, which loses interference beside a signal.
        return self._jax.default_matmul_precision("highest")

    def branch(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        return self._jax.lax.cond(condition, then, otherwise)


_LIBRARIES = {"numpy": Numpy, "torch": Torch, "jax": Jax}


def library_named(name: str, device: Any) -> Numpy:
    """Refuses a library or a device that is not there."""
    if not isinstance(name, str) or name not in _LIBRARIES:
        raise unknown_name("library", name, _LIBRARIES)
    return _LIBRARIES[name](device)
