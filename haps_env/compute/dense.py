"""Dense layers as functions of named weights, so that torch trains what NumPy runs."""

from collections.abc import Mapping

import numpy as np

from .arrays import ArrayT, clip

Weights = Mapping[str, ArrayT]


def layer(weights: Weights[ArrayT], name: str, values: ArrayT) -> ArrayT:
    """`values` [..., inputs] through the layer called `name`: [..., outputs]."""
    matrix = weights[f"{name}_weight"]
    # Flattened, since NumPy would otherwise make one small product for each leading index.
    leading = values.shape[:-1]
    result = values.reshape(-1, len(matrix)) @ matrix
    result += weights[f"{name}_bias"]
    return result.reshape(*leading, matrix.shape[1])


def relu(values: ArrayT) -> ArrayT:
    """max(values, 0)."""
    if isinstance(values, np.ndarray):  # NumPy's maximum is vectorised only between two arrays
        zeros = np.zeros(values.shape, values.dtype)
        return np.maximum(values, zeros, out=zeros)
    return clip(values, 0.0)
