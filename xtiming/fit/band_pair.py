"""Two bands of a decomposition: their powers, cross-spectrum and coherence, with the model's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands, count_soft_bands
from xtiming.data.units import as_ranges
from xtiming.spectra.dataset import read_bands
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.spectra.select import FREQUENCY
from xtiming.stats.detection import compute_flags
from xtiming.stats.errors import errors_along_frequency
from xtiming.stats.moments import Moments, amplitude_scale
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


def _members(matrices: xr.Dataset, bands: Bands, pair: Physical) -> Array:
    """The channels of each band. By default they split the counts in half."""
    kept = matrices["noise_level"].values > 0
    if pair is None:
        first = np.arange(len(bands)) < count_soft_bands(matrices["noise_level"].values, 0.5)
        return np.array([first, ~first if np.any(~first & kept) else first])
    ranges = as_ranges(pair, bands.label.unit, "bands")
    members = np.array([bands.centres_in(one[None]) for one in ranges])
    if len(members) != 2 or not np.any(members & kept, axis=1).all():
        raise ValueError(
            f"bands must be two (low, high) ranges that hold channels with counts, inside "
            f"{bands.describe()}; got {pair!r:.60}."
        )
    return members


def band_pair(matrices: xr.Dataset, spectra: xr.Dataset, pair: Physical) -> BandPair:
    """Errors are those of the model."""
    bands = read_bands(spectra)
    members = _members(matrices, bands, pair)
    scale = amplitude_scale(members @ matrices["rate"].values, spectra.attrs["norm"])
    weights = members * scale[:, None]
    names = ("measured", "noise", "n", "low", "high")
    data = BinnedPower(**{name: matrices[name].values for name in names}).sum_channels(weights)
    terms = (weights @ matrices["terms"].values @ weights.T).swapaxes(0, 1)

    def estimated(matrices: Array, subject: int, bias: Any) -> tuple[Estimate, Array]:
        pairs = ((subject, 0), (subject, subject), (0, 0))
        cross, *powers = (matrices[..., row, column] for row, column in pairs)
        noises = (data.noise[:, row, column].real for row, column in pairs)
        moments = Moments(*[cross, *(power.real for power in powers), *noises, data.n])
        b2, _, dropped = find_bias(moments, Bias(bias))
        found = Estimate(moments=moments, b2=b2, frequency=data.frequency, bandwidth=data.bin_width)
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
    labels = [bands.join_adjacent(np.flatnonzero(own)).describe(digits=3) for own in members]
    return BandPair(labels, Bands(data.low, data.high, FREQUENCY), data.n, curves)
