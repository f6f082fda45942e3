"""Calls a user's function that must return an array, and says in one line what went wrong."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..errors import HapsError

_KINDS = {"complex": "c", "real": "fiu"}


def returned_array(
    title: str,
    call: Callable[[], Any],
    numbers: Literal["complex", "real"],
    axes: str,
    shape: tuple[int, ...],
) -> NDArray[Any]:
    """What `call` returns, if it has that `shape`. The function may still hold it."""
    try:
        returned = call()
    except HapsError as error:
        raise HapsError(f"{title}: {error}") from error
    except (Exception, SystemExit) as error:
        raise HapsError(f"{title} raised {error!r}") from error

    wanted = f"it must return a {numbers} array {axes} of shape {shape}"
    found = f"{title} returned an object of type {type(returned).__name__}"
    try:
        values = np.asarray(returned)
    except (ValueError, TypeError, RuntimeError) as error:
        raise HapsError(f"{found}, which NumPy cannot read ({error}); {wanted}") from None
    if values.dtype == object and values.ndim == 0:
        raise HapsError(f"{found}; {wanted}")
    if values.shape != shape:
        raise HapsError(f"{title} returned the shape {values.shape}; {wanted}")
    if values.dtype.kind not in _KINDS[numbers]:
        raise HapsError(f"{title} returned {values.dtype} values; {wanted}")
    return values
