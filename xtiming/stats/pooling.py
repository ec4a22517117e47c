"""What pooling does to spectra when its parts have different mean rates.

Each part is taken to have the same fractional variability. `rates` are (part, channel), and
`shares` the parts' shares of the exposure.
"""

import numpy as np

from xtiming._typing import Array

_CLEARLY = 5  # σ by which a channel's rates must differ, and stand above zero


def pooling_effects(rates: Array, variances: Array, shares: Array) -> tuple[float, float]:
    """The largest factor on a channel's fractional rms, and the least on its coherence.

    `variances` are those of the pooled rates. Differences that noise explains are ignored.
    """
    mean, freedom = shares @ rates, len(shares) - 1
    spread = shares @ (rates - mean) ** 2
    clear = spread > variances * (freedom + _CLEARLY * np.sqrt(2 * freedom) + _CLEARLY**2)
    clear &= mean > _CLEARLY * np.sqrt(variances)
    if not clear.any():
        return 1.0, 1.0
    own, total = rates[:, clear], rates.sum(axis=1)
    power = shares @ own**2
    coherence = (shares * total @ own) ** 2 / (power * (shares @ total**2))
    return float(np.max(np.sqrt(power) / mean[clear])), float(coherence.min())


def fractional_variance(levels: Array, shares: Array, own: Array) -> float:
    """Of levels that differ between the parts, and by the fractional variance `own` inside each."""
    mean = shares @ levels
    return float(shares @ ((levels - mean) ** 2 + own * levels**2) / mean**2) if mean else 0.0
