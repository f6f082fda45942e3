"""Small array tools that serve NumPy, torch and JAX alike."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

import array_api_compat
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

if TYPE_CHECKING:
    from torch import Tensor

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Rows = NDArray[Any]  # [environment, user, ...], of any type of number
# For a formula that serves both libraries: it returns the kind of array that it is given.
ArrayT = TypeVar("ArrayT", NDArray[Any], "Tensor")

_NUMPY = (np.ndarray, np.generic)
_NUMPY_OR_FLOAT = (*_NUMPY, float)
# Complex entries worked on at once. Fewer would suit the cache better, but threads would then
# spend their time waiting for Python's lock between two calls of NumPy.
_CHUNK_ENTRIES = 42_000


def namespace(array: ArrayT) -> Any:
    """The functions of the library that `array` belongs to, as the array API standard has them."""
    return np if isinstance(array, _NUMPY) else array_api_compat.array_namespace(array)


def device_of(array: ArrayT) -> Any:
    """Where to make arrays that meet it. JAX moves a new one itself, and pinning it recompiles."""
    return array.device if array_api_compat.is_torch_array(array) else None


def constant(values: NDArray[Any], like: ArrayT) -> ArrayT:
    """A table of NumPy's, in the library, the type and the device of `like`."""
    if isinstance(like, _NUMPY):
        return values.astype(like.dtype, copy=False)
    return namespace(like).asarray(values, dtype=like.dtype, device=device_of(like))


def counting(count: int, like: ArrayT) -> ArrayT:
    """0 to `count` − 1 as int32, in the library and the device of `like`."""
    xp = namespace(like)
    return xp.arange(count, dtype=xp.int32, device=device_of(like))


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """`function` of each array in a tree of tuples, lists and dicts. None stays None."""
    if isinstance(tree, dict):
        return {key: mapped(function, value) for key, value in tree.items()}
    if isinstance(tree, tuple | list):
        return getattr(tree, "_make", type(tree))([mapped(function, part) for part in tree])
    return None if tree is None else function(tree)


def leaves(tree: Any) -> list[Any]:
    """The arrays of such a tree, in order."""
    found: list[Any] = []
    mapped(found.append, tree)
    return found


def cast(values: ArrayT, dtype: Any) -> ArrayT:
    """A copy of `values` with another type of number."""
    return (
        values.astype(dtype)
        if isinstance(values, _NUMPY)
        else namespace(values).astype(values, dtype)
    )


def gather(values: ArrayT, users: ArrayT) -> ArrayT:
    """The rows [environment, K, n, size] of `values` [environment, K, size] that `users` name."""
    num_envs, count, size = values.shape
    xp = namespace(values)
    firsts = xp.arange(0, num_envs * count, count, device=device_of(values))
    rows = (users + firsts[:, None, None]).reshape(-1)
    return xp.take(values.reshape(num_envs * count, size), rows, axis=0).reshape(*users.shape, size)


def to_complex(packed: ArrayT) -> ArrayT:
    """[..., 2M], real parts and then imaginary parts, as complex [..., M]."""
    half = packed.shape[-1] // 2
    real, imag = packed[..., :half], packed[..., half:]
    if not isinstance(packed, np.ndarray):
        return namespace(packed).complex(real, imag)
    vectors = real.astype(np.promote_types(real.dtype, np.complex64), order="C")
    vectors.imag = imag
    return vectors


def pack(vectors: ArrayT, *tail: ArrayT) -> ArrayT:
    """Real parts, imaginary parts and `tail`, joined along the last axis."""
    return namespace(vectors).concat([vectors.real, vectors.imag, *tail], axis=-1)


def squared(values: ArrayT) -> ArrayT:
    """|values|², with a gradient at zero."""
    return (values * values.conj()).real


def energy(vectors: ArrayT) -> ArrayT:
    """The squared norm along the last axis."""
    if isinstance(vectors, np.ndarray):
        return np.vecdot(vectors, vectors).real
    return squared(vectors).sum(-1)


def inner(left: ArrayT, right: ArrayT) -> ArrayT:
    """leftᴴ right along the last axis."""
    if isinstance(left, np.ndarray):
        return np.vecdot(left, right)
    return (left.conj() * right).sum(-1)


def all_inner(left: ArrayT, right: ArrayT) -> ArrayT:
    """[..., i, j] = leftᵢᴴ rightⱼ, for vectors [..., i, M] and [..., j, M]."""
    if left.ndim == right.ndim == 2 and isinstance(left, np.ndarray):
        return left.conj().dot(right.T)  # the same product, with less to set up
    return left.conj() @ right.mT


@lru_cache(maxsize=16)
def _ones(count: int, dtype: np.dtype) -> Floats:
    return np.ones(count, dtype)


def total(values: ArrayT) -> ArrayT:
    """The sum of real `values` along the last axis. NumPy's dot starts faster than its sum."""
    if not isinstance(values, np.ndarray):
        return values.sum(-1)
    return np.vecdot(values, _ones(values.shape[-1], values.dtype))


def clip(values: ArrayT | float, lowest: float, highest: float | None = None) -> ArrayT:
    """`values.clip`, without NumPy's slow Python wrapper."""
    if not isinstance(values, _NUMPY_OR_FLOAT):
        return values.clip(lowest, highest)
    values = np.maximum(values, lowest)
    return values if highest is None else np.minimum(values, highest)


def sigmoid(values: ArrayT) -> ArrayT:
    """1 / (1 + exp(−values))."""
    return expit(values) if isinstance(values, _NUMPY) else 1 / (1 + namespace(values).exp(-values))


def diagonal(matrices: ArrayT) -> ArrayT:
    """[..., K], of `matrices` [..., K, K]."""
    return matrices.diagonal(0, -2, -1)


def unit(vectors: Complexes) -> Complexes:
    """`vectors` scaled to unit norm. A zero vector stays zero."""
    return vectors * ((energy(vectors) + 1e-30) ** -0.5)[..., None]


def over_peak(vectors: Complexes) -> tuple[Complexes, Floats]:
    """Finite `vectors` [..., M] over their largest magnitudes, and those magnitudes [...].

    The square of an entry may overflow or vanish, and so may the reciprocal that NumPy's complex
    division takes. A zero vector stays zero.
    """
    peak = np.abs(vectors).max(-1)
    divisor = np.where(peak > 0, peak, 1)[..., None]
    return vectors.real / divisor + 1j * (vectors.imag / divisor), peak


def phasor(angle_rad: Floats) -> Complexes:
    """exp(j angle). NumPy's real sine and cosine are many times faster than its complex exp."""
    result = np.empty(angle_rad.shape, np.promote_types(angle_rad.dtype, np.complex64))
    np.cos(angle_rad, out=result.real)
    np.sin(angle_rad, out=result.imag)
    return result


def chunks(count: int, entries_each: int, entries: int = _CHUNK_ENTRIES) -> Iterator[slice]:
    """Slices that cover range(count) in pieces of about `entries`, which fit the cache."""
    size = max(1, entries // entries_each)
    return (slice(start, start + size) for start in range(0, count, size))


def even_chunks(count: int, entries_each: int, entries: int = _CHUNK_ENTRIES) -> Iterator[slice]:
    """Like `chunks`, but 1, 2, 4, 8, … of about equal size, so that threads finish together."""
    pieces = 2 ** round(math.log2(max(count * entries_each / entries, 1)))
    return chunks(count, 1, math.ceil(count / pieces))


@contextmanager
def scaling_rows() -> Iterator[None]:
    """Speeds up `rows * factor[..., None]` inside it.

    NumPy copies the factor out to the rows' length whenever several rows fit in its buffer.
    """
    usual = np.setbufsize(256)
    try:
        yield
    finally:
        np.setbufsize(usual)
