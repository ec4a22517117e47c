"""Two bands of a decomposition: their powers, cross-spectrum and coherence, with the model's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands
from xtiming.data.units import as_ranges
from xtiming.spectra.select import FREQUENCY
from xtiming.spectra.whole import Whole
from xtiming.stats.detection import compute_flags
from xtiming.stats.errors import errors_along_frequency
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import Bias, Estimate, find_bias


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity along frequency. `terms` is (component, bin), and empty if they do not add."""

    value: Array
    error: Array
    flag: Array
    model: Array
    terms: Array

    @property
    def residual(self) -> Array:
        return (self.value - self.model) / self.error


@dataclass(frozen=True, eq=False)
class BandPair:
    """The `names` of the two bands, and their curves by quantity; the second is the subject."""

    names: list[str]
    bins: Bands
    n: Array
    curves: dict[str, list[Curve]]


def _members(whole: Whole, pair: Physical) -> Array:
    """The channels of each band. By default they split the counts in half."""
    bands, kept = whole.pairing.bands, whole.rows.any(axis=0)
    if pair is None:
        shares = np.nancumsum(whole.placed(whole.levels)) / whole.levels.sum()
        first = np.arange(len(bands)) <= np.argmin(np.abs(shares[: max(len(bands) - 1, 1)] - 0.5))
        return np.array([first, ~first if np.any(~first & kept) else first])
    ranges = as_ranges(pair, bands.label.unit, "bands")
    members = np.array([bands.centres_in(one[None]) for one in ranges])
    if len(members) != 2 or not np.any(members & kept, axis=1).all():
        raise ValueError(
            f"bands must be two (low, high) ranges that hold channels with counts, inside "
            f"{bands.describe()}; got {pair!r:.60}."
        )
    return members


def band_pair(whole: Whole, terms: Array, pair: Physical) -> BandPair:
    """`terms` are the components' matrices. Errors are those of the model."""
    members, ranges, bands = _members(whole, pair), whole.cut.ranges, whole.pairing.bands
    data = whole.data.mapped(weights := whole.weights(members.astype(float)))
    terms = (weights @ terms @ weights.T).swapaxes(0, 1)

    def estimated(matrices: Array, subject: int, bias: Any) -> tuple[Estimate, Array]:
        pairs = ((subject, 0), (subject, subject), (0, 0))
        cross, *powers = (matrices[..., row, column] for row, column in pairs)
        noises = (data.noise[:, row, column].real for row, column in pairs)
        moments = Moments(*[cross, *(power.real for power in powers), *noises, data.n])
        b2, _, dropped = find_bias(moments, Bias(bias))
        found = Estimate(
            moments=moments, b2=b2, frequency=ranges.frequency, bandwidth=ranges.bandwidth
        )
        return found, compute_flags(found, dropped)

    def curve(quantity: str, subject: int) -> Curve:
        measured, flag = estimated(data.measured, subject, "iterate")
        model = estimated(data.noise + terms.sum(axis=0), subject, "none")[0]
        each = estimated(data.noise + terms, subject, "none")[0].values[quantity]
        error, adds = errors_along_frequency(model)[quantity], quantity != "coherence"
        shown = measured.values[quantity], error, flag * (not adds)
        return Curve(*shown, model.values[quantity], each[: None if adds else 0])

    curves = {"power": [curve("power", subject) for subject in (0, 1)]}
    if np.all(members[0] == members[1]):
        curves = {"power": curves["power"][:1]}
    else:
        curves |= {name: [curve(name, 1)] for name in ("real", "imag", "coherence")}
    names = [bands.join_adjacent(np.flatnonzero(own)).describe(digits=3) for own in members]
    return BandPair(names, Bands(ranges.low, ranges.high, FREQUENCY), data.n, curves)
