"""The runs of frequency bins in which a signal stands out most."""

import numpy as np

from xtiming._typing import Array

_WIDEST, _NARROWEST = 4.0, 1.5  # the ratio of a run's edges


def best_run(signal: Array, variance: Array, n: Array, edges: Array) -> tuple[slice, float]:
    """The run whose mean `signal` is the most σ above zero, and that number.

    `variance` is that of one average, and the bins, with these `edges`, hold `n` of them. A bin
    of none ends no run.
    """
    total, spread = (np.r_[0, np.cumsum(np.nan_to_num(n * x))] for x in (signal, variance))
    ratio, steps = edges / edges[:, None], np.arange(len(edges)) - np.arange(len(edges))[:, None]
    allowed = (ratio >= min(_NARROWEST, ratio.max())) & ((ratio <= _WIDEST) | (steps == 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        sigmas = (total - total[:, None]) / np.sqrt(spread - spread[:, None])
    sigmas = np.where(allowed & np.isfinite(sigmas) & np.r_[False, n > 0], sigmas, -np.inf)
    first, stop = np.unravel_index(np.argmax(sigmas), sigmas.shape)
    return (slice(first, stop), float(sigmas[first, stop])) if stop else (slice(0, len(n)), 0.0)
