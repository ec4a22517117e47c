"""Measure what could make errors, or values, wrong."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from xtiming._messages import XtimingWarning
from xtiming._typing import Array
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.noise.models import NoiseLike
from xtiming.spectra.dataset import make_variable, read_ranges
from xtiming.spectra.diagnostics import find_leaked_ranges
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.prepare import Settings, prepare_matrix
from xtiming.stats.numerics import nan_unless_positive

_PARTS, _CLEARLY = 8, 4  # of the frequencies, in which noise is sought; σ


def causes(
    matrix: xr.Dataset, spectra: xr.Dataset, products: Array, rates: Array, settings: Settings
) -> dict[str, xr.Variable]:
    """The evidence in each range. `products` are (range, segment, channel, 4), as in a pass."""
    ranges, weights = read_ranges(spectra), spectra["weight"]
    prepared = prepare_matrix(read_matrices(matrix, ""), settings, reference=weights)
    followed, leaked = spectra, find_leaked_ranges(prepared.measured, [prepared.summary], ranges)
    if settings.flat:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XtimingWarning)  # they have been given
            pairs = np.column_stack([ranges.low, ranges.high])
            followed = matrix_spectra(
                matrix, replace(settings, flat=False), reference=weights, frequencies=pairs
            )
    steepness = (followed["error_energy"] / spectra["error_energy"]).sel(quantity="real")
    found = {
        "of_shape": (steepness.mean("channel").values, "Scatter over error that flat=True causes"),
        "of_segments": (_between_segments(products), "The same for changes between segments"),
        "rms_flux": (_rms_flux(products, rates), "Correlation of power with rate, in σ"),
        "leaked": (leaked, "Whether red noise leaks in"),
    }
    return {name: make_variable("frequency", *own) for name, own in found.items()}


def _between_segments(products: Array) -> Array:
    """√(⟨P_r V⟩ / ⟨P_r⟩⟨V⟩) over the segments, where V is what the reference does not predict."""
    real, imag, power, reference = np.moveaxis(products, -1, 0)
    cross, mean = real + 1j * imag, reference.mean(axis=1, keepdims=True)
    slope = cross.mean(axis=1, keepdims=True) * (1 / nan_unless_positive(mean))
    rest = power - 2 * (slope.conj() * cross).real + np.abs(slope) ** 2 * reference
    shares = np.nan_to_num(rest / nan_unless_positive(rest.mean(axis=1, keepdims=True)))
    weights = nan_unless_positive(shares.sum(axis=(1, 2)))
    return np.sqrt(
        nan_unless_positive(
            np.sum(shares * reference / nan_unless_positive(mean), axis=(1, 2)) / weights
        )
    )


def _rms_flux(products: Array, rates: Array) -> Array:
    """By how many σ the segments' ranks in rate and in the reference's power agree."""
    from scipy.stats import rankdata

    power, rate = (
        rankdata(x, axis=-1) - (len(rates) + 1) / 2 for x in (products[:, :, 0, 3], rates)
    )
    spread = np.sqrt(nan_unless_positive(np.sum(power**2, axis=1) * (rate @ rate)))
    return power @ rate / spread * np.sqrt(len(rates) - 1)


def noise_deficit(matrix: xr.Dataset, noise: NoiseLike) -> float:
    """The share by which the summed bands' power is clearly below noise without dead time."""
    pooled = read_matrices(matrix, "").pooled()
    real, summary = pooled.real, pooled.summary
    if not isinstance(noise, str) or noise == "none":
        return 0.0
    grid = summary.grid
    edges = grid.edges[np.searchsorted(grid.edges, np.linspace(1, grid.stop[-1], _PARTS + 1))]
    parts = FrequencyRanges.from_edges(np.unique(edges), grid.segment)
    levels = summary.counting_noise if noise == "poisson" else summary.default_noise
    power, level = (grid.average(x, parts) for x in (real.sum(axis=(1, 2)), levels.sum(axis=1)))
    deficit = 1 - power / nan_unless_positive(level)
    clear = deficit > _CLEARLY / np.sqrt(parts.n_harmonics * summary.metadata.n_segments)
    return float(deficit.max(initial=0, where=clear))
