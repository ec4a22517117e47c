"""The noise that a high-frequency range shows."""

from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data.units import as_range
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate

_NUDGE = 1e-4  # σ, for derivatives


@dataclass(frozen=True)
class FittedNoise:
    """Noise measured where the source has no power. Pass it as ``noise=``.

    Each channel's level is its mean power from `low` to `high` Hz. The noise that it shares with
    the reference is the mean real part of their cross-spectrum there, so cross-talk is subtracted
    too. The levels' own uncertainty is added to the errors, and fits take it as a shift that all
    frequencies share. To keep it small, fit over more frequencies than a range of interest holds.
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


def correlation_sigmas(total: float, powers: Array, n: float) -> float:
    """By how many σ the power of the channels' sum exceeds the sum of their `powers`."""
    variance = (powers.sum() ** 2 - powers @ powers) / n
    return float((total - powers.sum()) / np.sqrt(variance)) if variance > 0 else 0.0


def level_shifts(e: Estimate, n: Array, reference_n: Array) -> list[dict[str, Array]]:
    """How each quantity moves with the errors of noise levels that were averaged over `n`.

    The three shifts are independent, and 1σ: the reference's level, which moves all the channels;
    the noise that a channel shares with it; and the rest of the channel's own level.
    """
    m = e.moments
    slope = np.nan_to_num(m.cross_noise / nan_unless_positive(m.reference_noise))
    own = (m.noise - slope * m.cross_noise).clip(0)
    common = m.reference_noise / np.sqrt(reference_n)
    shared = np.where(slope != 0, np.sqrt(m.reference_noise * own / (2 * n)), 0.0)

    def moved(cross: Array | float, subject: Array, reference: Array | float) -> dict[str, Array]:
        nudged = replace(
            m,
            cross_noise=m.cross_noise + _NUDGE * cross,
            noise=m.noise + _NUDGE * subject,
            reference_noise=m.reference_noise + _NUDGE * reference,
        )
        values = replace(e, moments=nudged).values
        return {name: np.nan_to_num(v - e.values[name]) / _NUDGE for name, v in values.items()}

    return [
        moved(slope * common, slope**2 * common, common),
        moved(shared, 2 * slope * shared, 0),
        moved(0, own / np.sqrt(n), 0),
    ]
