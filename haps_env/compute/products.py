"""Each environment's inner products between two sets of vectors, such as channels and beams."""

from typing import NamedTuple

import numpy as np

from .arrays import Complexes, Floats, all_inner, chunks, energy, squared, to_complex
from .compiled import compiled
from .threads import ONE_THREAD, Threads

_PART_ENTRIES = 85_000  # a thread's share at a time
_MAX_LOOP_ENTRIES = 40_000  # beyond, one environment leaves the cache, and BLAS is faster

Pair = tuple[np.float32, np.float32]  # a real and an imaginary part


class Products(NamedTuple):
    """Of vectors leftᵢ and rightⱼ."""

    inner: Complexes  # [environment, i, j]: leftᵢᴴ rightⱼ
    overlap: Floats  # its squared size, as float64
    size: Floats  # [environment, j]: ‖rightⱼ‖², as float64


def inner_products(left: Complexes, right: Complexes, threads: Threads = ONE_THREAD) -> Complexes:
    """`all_inner` of complex arrays [environment, K, M]."""
    return products_of(left, right, threads).inner


def products_of(
    left: Complexes, right: Complexes | Floats, threads: Threads = ONE_THREAD
) -> Products:
    """For arrays [environment, K, M].

    A real `right` is packed: the real parts, the imaginary parts, and perhaps one entry to ignore.
    """
    is_packed = right.dtype.kind != "c"
    antennas = right.shape[-1] // 2 if is_packed else right.shape[-1]
    if not (left.ndim == right.ndim == 3 and left.shape[::2] == (len(right), antennas)):
        return _with_blas(left, right)  # which broadcasts, or refuses

    is_single = left.dtype == np.complex64 and right.dtype.char in "fF"
    if is_single and right.shape[1] * antennas <= _MAX_LOOP_ENTRIES:
        return _with_loop(left, right, is_packed, threads)
    found = threads.map_rows(lambda at: _with_blas(left[at], right[at]), len(left), left[0].size)
    return Products(*found)


def _with_blas(left: Complexes, right: Complexes | Floats) -> Products:
    if right.dtype.kind != "c":
        right = to_complex(right[..., : right.shape[-1] // 2 * 2])
    inner = all_inner(left, right)
    return Products(inner, squared(inner).astype(float), energy(right).astype(float))


def _with_loop(
    left: Complexes, right: Complexes | Floats, is_packed: bool, threads: Threads
) -> Products:
    left, parts = np.ascontiguousarray(left), np.ascontiguousarray(right).view(np.float32)
    shape = len(left), left.shape[1], right.shape[1]
    inner, overlap, size = np.empty(shape, np.complex64), np.empty(shape), np.empty(shape[::2])

    def multiply_part(at: slice) -> None:
        _multiply(left[at], parts[at], is_packed, inner[at], overlap[at], size[at])

    if len(left) == 1:  # a single environment feels every call
        _multiply(left, parts, is_packed, inner, overlap, size)
    else:
        threads.map(multiply_part, chunks(len(left), left[0].size, _PART_ENTRIES))
    return Products(inner, overlap, size)


@compiled(
    "const complex64[:, :, ::1]",
    "const float32[:, :, ::1]",
    "boolean",
    "complex64[:, :, ::1]",
    "float64[:, :, ::1]",
    "float64[:, ::1]",
)
def _multiply(
    left: Complexes,
    right: Floats,
    is_packed: bool,
    inner: Complexes,
    overlap: Floats,
    size: Floats,
) -> None:
    """Two rows by two columns at once, so that each number that is loaded serves twice.

    With BLAS in its place, a step on `xr` takes 10 to 14% longer.
    """
    (envs, rows, columns), antennas = inner.shape, left.shape[2]
    # Vector instructions need the real and the imaginary parts apart.
    row_re, row_im = np.empty((2, antennas), np.float32), np.empty((2, antennas), np.float32)
    re, im = np.empty((columns, antennas), np.float32), np.empty((columns, antennas), np.float32)

    def take_column(env: int, j: int) -> None:
        parts, summed = right[env, j], np.float32(0)
        if is_packed:
            second_half = parts[antennas:]
            for m in range(antennas):
                re[j, m], im[j, m] = parts[m], second_half[m]
        else:
            for m in range(antennas):
                re[j, m], im[j, m] = parts[2 * m], parts[2 * m + 1]
        for m in range(antennas):
            summed += re[j, m] ** 2 + im[j, m] ** 2
        size[env, j] = summed

    def take_row(env: int, i: int, place: int) -> None:
        row = left[env, i]
        for m in range(antennas):
            row_re[place, m], row_im[place, m] = row[m].real, row[m].imag

    def added(total: Pair, a: Pair, b: Pair) -> Pair:
        """total + a* b, in four fused steps. Numba's complex numbers would take six."""
        return total[0] + a[0] * b[0] + a[1] * b[1], total[1] + a[0] * b[1] - a[1] * b[0]

    for env in range(envs):
        for j in range(columns):
            take_column(env, j)
        for i in range(0, rows, 2):
            k = min(i + 1, rows - 1)  # with an odd count, the last is worked out twice
            take_row(env, i, 0)
            take_row(env, k, 1)
            for j in range(0, columns, 2):
                n = min(j + 1, columns - 1)
                i_j = i_n = k_j = k_n = (np.float32(0), np.float32(0))
                for m in range(antennas):
                    row_i, row_k = (row_re[0, m], row_im[0, m]), (row_re[1, m], row_im[1, m])
                    column_j, column_n = (re[j, m], im[j, m]), (re[n, m], im[n, m])
                    i_j, i_n = added(i_j, row_i, column_j), added(i_n, row_i, column_n)
                    k_j, k_n = added(k_j, row_k, column_j), added(k_n, row_k, column_n)
                inner[env, i, j], inner[env, i, n] = complex(*i_j), complex(*i_n)
                inner[env, k, j], inner[env, k, n] = complex(*k_j), complex(*k_n)
        for i in range(rows):
            for j in range(columns):
                overlap[env, i, j] = inner[env, i, j].real ** 2 + inner[env, i, j].imag ** 2
