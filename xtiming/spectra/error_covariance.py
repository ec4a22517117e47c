"""The Dataset that holds the covariance of the cross-spectrum between channels."""

import numpy as np
import xarray as xr

from xtiming._typing import ComplexArray, FloatArray, RangesLike
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    SubBins,
    split_into_sub_bins,
)
from xtiming.spectra.dataset import (
    SpectraMetadata,
    channel_coords,
    frequency_coords,
    kind_attrs,
    make_variable,
    read_bands,
    read_kind,
    read_metadata,
    read_ranges,
)
from xtiming.spectra.estimate import requested_spectra
from xtiming.spectra.full_matrix import correct_matrices
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.channel_covariance import cross_spectrum_covariance
from xtiming.stats.moments import amplitude_scale

_KIND = "covariance"


def covariance_in_abs(
    prepared: PreparedData, ranges: FrequencyRanges
) -> tuple[ComplexArray, FloatArray]:
    """Return K, as (range, channel, channel), and its effective N."""
    assert prepared.matrix is not None
    grid = prepared.summary.grid
    n_segments = prepared.summary.metadata.n_segments
    if prepared.settings.flat:
        sub_bins = SubBins.one_per_range(ranges)
    else:
        sub_bins = split_into_sub_bins(ranges, grid, n_segments)
    bins = sub_bins.bins
    matrices = grid.average(prepared.matrix.real, bins) + 1j * grid.average(
        prepared.matrix.imag, bins
    )
    return cross_spectrum_covariance(
        correct_matrices(matrices, prepared, bins),
        prepared.pairing.channel_weights,
        n_segments * bins.n_harmonics,
        sub_bins.first,
    )


def _cross_spectrum_scale(spectra: xr.Dataset) -> FloatArray:
    """Return the factor on each channel's G, from `abs` to the normalisation of the spectra."""
    norm = read_metadata(spectra).norm
    subject_scale = amplitude_scale(spectra["rate"].values, norm)
    return subject_scale * amplitude_scale(spectra["reference_rate"].values, norm)


def error_covariance(
    matrix: xr.Dataset,
    settings: Settings,
    *,
    reference: ReferenceLike | None,
    rebin: float | None,
    frequencies: RangesLike | None,
) -> xr.Dataset:
    """Make the Dataset of K. See `Accessor.error_covariance`."""
    matrices = read_matrices(matrix, ".xt.error_covariance")
    prepared = prepare_matrix(matrices, settings, reference=reference)
    # K records the attributes and weights of its spectra, so that a fit can check that they match.
    spectra = requested_spectra(prepared, rebin=rebin, frequencies=frequencies)
    ranges = read_ranges(spectra)
    covariance, n_effective = covariance_in_abs(prepared, ranges)
    scale = _cross_spectrum_scale(spectra)
    covariance *= np.outer(scale, scale)

    dims = ("frequency", "channel", "partner")
    variables = {
        "covariance_real": make_variable(dims, covariance.real, "Real part of the covariance of G"),
        "covariance_imag": make_variable(dims, covariance.imag, "Imaginary part of the same"),
        "scale": make_variable("channel", scale, "Factor from the abs normalisation to this one"),
        "weight": spectra["weight"].variable,
        "n_averaged": spectra["n_averaged"].variable,
        "n_effective": make_variable(
            "frequency", n_effective, "N of a flat range as well measured"
        ),
    }
    coords = channel_coords(matrices.bands) | frequency_coords(ranges)
    coords["partner"] = np.arange(len(matrices.bands))
    return xr.Dataset(variables, coords, spectra.attrs | kind_attrs(_KIND))


def _settings_that_change_k(metadata: SpectraMetadata) -> dict[str, object]:
    """`norm` is not among them, because K is converted to that of the spectra."""
    # A matrix that `combine` has rescaled shows that only by the spread of its noise.
    is_rescaled = bool(metadata.rescale or metadata.noise_spread)
    return {
        "rescale=": is_rescaled,
        "background=": round(float(metadata.noise_spread), 6),  # it matters only with rescale
        "noise=": metadata.noise if metadata.signal_corrected else None,
        "flat=": bool(metadata.flat),
        "detrend=": metadata.detrend,
        "dt=": f"{metadata.dt:.6g}",
    }


def read_covariance(covariance: xr.Dataset, spectra: xr.Dataset) -> tuple[ComplexArray, FloatArray]:
    """Return K for the points and normalisation of `spectra`, and its effective N."""
    if read_kind(covariance, "covariance=") != _KIND:
        raise TypeError("covariance= must be the result of matrix.xt.error_covariance(...).")
    ours = read_metadata(covariance)
    theirs = read_metadata(spectra)
    channels = spectra["channel"].values
    try:
        selected = covariance.sel(
            frequency=spectra["frequency"].values, channel=channels, partner=channels
        )
        belongs = (
            read_bands(selected).matches(read_bands(spectra))
            and np.array_equal(selected["weight"].values, spectra["weight"].values)
            and np.array_equal(selected["n_averaged"].values, spectra["n_averaged"].values)
        )
    except KeyError:
        belongs = False
    if not belongs or ours.reference != theirs.reference or ours.total_rate != theirs.total_rate:
        raise ValueError(
            "covariance= does not belong to these spectra. Call .xt.error_covariance on the same "
            "matrix, with the same reference and frequencies as .xt.spectra."
        )
    if theirs.remove_subject:
        raise ValueError(
            "covariance= is for channels that share one reference, and these spectra were made "
            "with remove_subject=True. Leave one of them out."
        )
    theirs_by_name = _settings_that_change_k(theirs)
    for name, value in _settings_that_change_k(ours).items():
        if value != theirs_by_name[name]:
            raise ValueError(
                f"covariance= was made with another {name} than these spectra, so χ² and the "
                f"errors would be wrong. Make both with the same {name}."
            )

    scale = _cross_spectrum_scale(spectra) / selected["scale"].values
    values = selected["covariance_real"].values + 1j * selected["covariance_imag"].values
    n_effective = selected.get(
        "n_effective", selected["n_averaged"]
    )  # format 1 has only the latter
    return values * np.outer(scale, scale), n_effective.values
