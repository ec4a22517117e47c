"""The channel × channel covariance of the cross-spectrum."""

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fourier.frequency_bins import SubBins, split_into_sub_bins
from xtiming.spectra import schema
from xtiming.spectra.dead_time import with_counters
from xtiming.spectra.matrix_dataset import unpack
from xtiming.spectra.matrix_spectra import paired
from xtiming.spectra.schema import described
from xtiming.spectra.settings import Settings
from xtiming.spectra.whole import undone
from xtiming.stats.channel_covariance import cross_spectrum_covariance
from xtiming.stats.moments import amplitude_scale

KIND = "covariance"


def _scale(spectra: xr.Dataset) -> Array:
    """The factor from `abs` to the normalisation of the spectra, for each channel's G."""
    norm = spectra.attrs["norm"]
    rates = spectra["rate"].values, spectra["reference_rate"].values
    return amplitude_scale(rates[0], norm) * amplitude_scale(rates[1], norm)


def error_covariance(matrix: xr.Dataset, spectra: xr.Dataset, settings: Settings) -> xr.Dataset:
    """K for the reference and ranges of `spectra`, which `settings` made from `matrix`."""
    real, imag, bands, summary = pooled = unpack(matrix, ".xt.error_covariance")
    ranges, scale = schema.ranges_of(spectra), _scale(spectra)
    segments, grid = summary.facts["n_segments"], summary.grid
    cut = SubBins(ranges, ranges, np.arange(len(ranges)))
    if not spectra.attrs["flat"]:
        cut = split_into_sub_bins(ranges, grid, segments)
    averaged = grid.average(real, cut.bins) + 1j * grid.average(imag, cut.bins)
    if spectra.attrs["signal_corrected"]:
        measured, sides, pairing = paired(pooled, spectra["weight"], settings)
        averaged = undone(averaged, pairing, with_counters(sides, measured)[0], cut.bins)
    n = segments * cut.bins.n_harmonics
    covariance, effective = cross_spectrum_covariance(
        averaged, spectra["weight"].values, n, cut.first
    )
    covariance *= np.outer(scale, scale)
    dims = ("frequency", "channel", "partner")
    variables = {
        "covariance_real": described(dims, covariance.real, "Real part of the covariance of G"),
        "covariance_imag": described(dims, covariance.imag, "Imaginary part of the same"),
        "scale": described("channel", scale, "Factor from the abs normalisation to this one"),
        "weight": spectra["weight"].variable,
        "n_averaged": spectra["n_averaged"].variable,
        "n_effective": described("frequency", effective, "N of a flat range as well measured"),
    }
    coords = schema.coordinates(bands, ranges) | {"partner": np.arange(len(bands))}
    return xr.Dataset(variables, coords, spectra.attrs | schema.stamp(KIND))


def covariance_for(covariance: xr.Dataset, spectra: xr.Dataset) -> tuple[Array, Array]:
    """The complex covariance (frequency, channel, channel) of spectra, and its effective N."""
    if schema.kind_of(covariance, "covariance=") != KIND:
        raise TypeError("covariance= must be the result of matrix.xt.error_covariance(...).")
    channels = spectra["channel"].values
    try:
        chosen = covariance.sel(
            frequency=spectra["frequency"].values, channel=channels, partner=channels
        )
        same = schema.bands_of(chosen).matches(schema.bands_of(spectra)) and all(
            np.array_equal(chosen[name].values, spectra[name].values)
            for name in ("weight", "n_averaged")
        )
    except KeyError:
        same = False
    if not same or any(
        covariance.attrs[k] != spectra.attrs[k] for k in ("reference", "total_rate")
    ):
        raise ValueError(
            "covariance= does not belong to these spectra. Call .xt.error_covariance on the same "
            "matrix, with the same reference and frequencies as .xt.spectra."
        )
    if covariance.attrs.get("signal_corrected", 0) != spectra.attrs.get("signal_corrected", 0):
        warn(
            "Only one of the spectra and covariance= is corrected for dead time, so χ² and the "
            "errors are off. Give .xt.error_covariance the same noise= as .xt.spectra."
        )
    scale = _scale(spectra) / chosen["scale"].values
    values = chosen["covariance_real"].values + 1j * chosen["covariance_imag"].values
    return values * np.outer(scale, scale), chosen.get("n_effective", chosen["n_averaged"]).values
