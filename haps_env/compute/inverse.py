"""Inverts many small matrices. For those, NumPy spends most of its time around LAPACK."""

import numpy as np

from .arrays import ArrayT, Complexes, namespace
from .compiled import compiled


def inverse(matrices: ArrayT) -> ArrayT:
    """Of `matrices` [..., K, K] that are positive definite up to each row's scale.

    Such a matrix needs no pivoting. A row that is zero off the diagonal costs next to nothing.
    """
    if not isinstance(matrices, np.ndarray) or matrices.dtype != np.complex64:
        return namespace(matrices).linalg.inv(matrices)
    inverses = np.array(matrices, order="C")
    _invert_in_place(inverses.reshape(-1, *inverses.shape[-2:]))
    return inverses


@compiled("complex64[:, :, ::1]")
def _invert_in_place(matrices: Complexes) -> None:
    """Gauss-Jordan elimination, in double precision."""
    size = matrices.shape[1]
    width = (size + 7) // 8 * 8  # whole vector instructions
    re, im = np.zeros((size, width)), np.zeros((size, width))
    pivot_re, pivot_im = np.zeros(width), np.zeros(width)
    for matrix in matrices:
        for i in range(size):
            for j in range(size):
                re[i, j], im[i, j] = matrix[i, j].real, matrix[i, j].imag
        for k in range(size):
            scale = 1 / (re[k, k] ** 2 + im[k, k] ** 2)
            a, b = re[k, k] * scale, -im[k, k] * scale
            re[k, k], im[k, k] = 1, 0
            for j in range(width):
                pivot_re[j], pivot_im[j] = a * re[k, j] - b * im[k, j], a * im[k, j] + b * re[k, j]
            for i in range(size):
                a, b = re[i, k], im[i, k]
                if i == k or (a == 0 and b == 0):
                    continue
                re[i, k] = im[i, k] = 0
                for j in range(width):
                    re[i, j] -= a * pivot_re[j] - b * pivot_im[j]
                    im[i, j] -= a * pivot_im[j] + b * pivot_re[j]
            for j in range(width):
                re[k, j], im[k, j] = pivot_re[j], pivot_im[j]
        for i in range(size):
            for j in range(size):
                matrix[i, j] = complex(re[i, j], im[i, j])
