"""A quick screen for long gaps between events."""

import numpy as np

from xtiming._typing import Array

#: The gap, in mean gaps, from which a block of a large table is searched for holes.
SUSPECT = 22
_RUN = 64  # events that give a mean gap


def long_gaps(times: Array, factor: float) -> Array:
    """The index of each gap, forwards or back, that is over `factor` times the mean gap nearby."""
    gaps, runs = np.abs(np.diff(times)), (len(times) - 1) // _RUN
    if runs < 3:
        return np.arange(len(gaps))
    spans = np.pad(np.abs(np.diff(times[::_RUN])), 1, mode="reflect")
    limits = np.minimum(spans[:-2], spans[2:]) * (factor / _RUN)
    whole = np.flatnonzero(gaps[: runs * _RUN].reshape(runs, _RUN) > limits[:, None])
    return np.r_[whole, runs * _RUN + np.flatnonzero(gaps[runs * _RUN :] > limits[-1])]
