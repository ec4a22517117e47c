"""The noise that a high-frequency range shows."""

from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data.units import as_range


@dataclass(frozen=True)
class FittedNoise:
    """Noise measured where the source has no power. Pass it as ``noise=``.

    Each channel's level is its mean power from `low` to `high` Hz. The noise that it shares with
    the reference is the mean real part of their cross-spectrum there, so cross-talk is subtracted
    too. The level's own uncertainty is not added to the errors: fit over many more frequencies
    than the ranges of interest hold.
    """

    low: Physical
    high: Physical

    def __post_init__(self) -> None:
        low, high = as_range((self.low, self.high), "Hz", "FittedNoise")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


def flatness(power: Array, n: Array) -> float:
    """The chance that a constant gives powers, each averaged over `n`, that vary this much."""
    from scipy.special import chdtrc

    level = np.average(power, weights=n)
    if len(power) < 2 or not level > 0:
        return 1.0
    return float(chdtrc(len(power) - 1, np.sum(n * (power / level - 1) ** 2)))
