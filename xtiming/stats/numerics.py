"""Small numerical tools that several estimators use."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from xtiming._typing import Array, FloatArray


def nan_unless_positive(values: Array) -> FloatArray:
    """Replace values that are not above zero by NaN. Dividing by the result gives no warning."""
    return np.where(values > 0, values, np.nan)


def inverse_or_zero(values: Array) -> FloatArray:
    """Return 1 / values where they are above zero, and zero elsewhere."""
    return np.nan_to_num(1 / nan_unless_positive(values))


def conjugate_transpose(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix on the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def real_diagonal(matrices: Array) -> FloatArray:
    """Return the real part of the diagonal of each matrix on the last two axes."""
    return np.diagonal(matrices, axis1=-2, axis2=-1).real


def numerical_jacobian(
    function: Callable[[list[Any]], Mapping[str, FloatArray]], steps: Sequence[FloatArray | float]
) -> dict[str, FloatArray]:
    """Differentiate each result of a function by forward differences.

    `function` takes a list with an offset for each variable, and returns arrays by name. The
    derivatives at zero offset are returned by the same names, with a last axis over the variables.
    A step that is not above zero gives NaN.
    """
    no_offsets: list[Any] = [0.0] * len(steps)
    at_zero = function(no_offsets)
    derivatives: dict[str, list[FloatArray]] = {name: [] for name in at_zero}
    for index, step in enumerate(steps):
        offsets = no_offsets.copy()
        offsets[index] = step
        divisor = nan_unless_positive(np.asarray(step))
        for name, value in function(offsets).items():
            derivatives[name].append((value - at_zero[name]) / divisor)
    return {
        name: np.stack(np.broadcast_arrays(*columns), axis=-1)
        for name, columns in derivatives.items()
    }


def remove_whole_turns(difference: FloatArray, periods: FloatArray) -> FloatArray:
    """Subtract the nearest multiple of each period that is not zero."""
    return difference - np.round(difference * inverse_or_zero(periods)) * periods


def is_positive_definite(matrices: Array) -> bool:
    """Return whether all these Hermitian matrices are. It is quicker than finding eigenvalues."""
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
