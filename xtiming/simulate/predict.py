"""Predict the error bars of an observation, from the mean spectra of its source.

The mean spectra go through the same code as measured ones. But that code removes biases which mean
spectra do not have, such as b². So the errors are computed for a huge N, where these biases vanish,
and are then scaled as 1 / √N.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._typing import ComplexArray, FloatArray, NumberLike, NumbersLike, RangesLike
from xtiming.data.bands import Bands
from xtiming.data.observation import SIMULATION
from xtiming.data.units import as_array, as_positive
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    rebin_constant,
    requested_ranges,
    warn_if_ranges_cut,
)
from xtiming.fourier.metadata import Metadata, PassSummary
from xtiming.noise.matrix import InstrumentNoise, grid_needed_by
from xtiming.spectra.estimate import spectra_without_warnings
from xtiming.spectra.prepare import Settings, prepare
from xtiming.spectra.reference import (
    ReferenceLike,
    describe_reference,
    pair_with_reference,
    reference_weights,
)
from xtiming.stats.channel_maps import ChannelProducts

#: Takes frequencies, and the weights of the subjects and the reference. Returns G, P_s and P_r.
MeanSpectra: TypeAlias = Callable[
    [FloatArray, FloatArray, FloatArray], tuple[ComplexArray, FloatArray, FloatArray]
]

_MANY_SEGMENTS = 10**9


def predict_spectra(
    mean_spectra: MeanSpectra,
    bands: Bands,
    rate: FloatArray,
    settings: Settings,
    *,
    exposure: NumbersLike,
    segment: NumberLike,
    dt: NumberLike,
    reference: ReferenceLike | None,
    frequencies: RangesLike | None,
    rebin: float | None,
) -> xr.Dataset:
    """See `Source.predict`."""
    metadata = _planned_metadata(exposure, segment, dt, total_rate=float(rate.sum()))
    stop = metadata.harmonic_stop
    require_memory(100 * stop * len(bands), "The prediction", "Use a longer dt or fewer bands.")
    ranges = requested_ranges(rebin, frequencies, stop, metadata.segment)
    warn_if_ranges_cut(frequencies, stop, metadata.segment)
    grid = grid_needed_by([], ranges, stop)
    weights = reference_weights(reference, bands)
    pairing = pair_with_reference(
        bands, weights, description=describe_reference(weights, bands), other_sums=[]
    )

    harmonics = FrequencyRanges.single_harmonics(1, stop, metadata.segment)
    G, P_s, _ = mean_spectra(harmonics.frequency, np.eye(len(bands)), weights[None])
    noise = 2 * rate
    with_noise = ChannelProducts(pairing.sums, P_s.T + noise, (G.T + weights * noise)[..., None])
    measured = with_noise.transform(lambda values: harmonics.average(values, grid))

    def spectra_of(n_segments: int) -> xr.Dataset:
        summary = PassSummary(
            grid=grid,
            rate=rate,
            counting_noise=np.tile(noise, (len(grid), 1)),
            error_noise=None,
            metadata=replace(metadata, n_segments=n_segments),
        )
        instrument = InstrumentNoise(summary=summary, model="poisson", background=0 * rate)
        prepared = prepare(measured, [instrument], pairing, settings, None)
        return spectra_without_warnings(prepared, ranges)

    spectra = spectra_of(metadata.n_segments)
    unbiased = spectra_of(_MANY_SEGMENTS)
    scale = np.sqrt(_MANY_SEGMENTS / metadata.n_segments)
    for name in ("error", "error_energy", "error_frequency"):
        spectra[name].values = scale * unbiased[name].values
    constant = rebin_constant(rebin, frequencies)
    return spectra if constant is None else spectra.assign_attrs(rebin=constant)


def _planned_metadata(
    exposure: NumbersLike, segment: NumberLike, dt: NumberLike, *, total_rate: float
) -> Metadata:
    bin_width = as_positive(dt, "s", "dt")
    n_bins = round(as_positive(segment, "s", "segment") / bin_width)
    if n_bins < 4:
        raise ValueError(f"segment = {segment} must hold at least 4 bins of dt = {bin_width:g} s.")
    length = n_bins * bin_width
    stretches = as_array(exposure, "s", "exposure")
    if stretches.ndim > 1 or not np.all(np.isfinite(stretches) & (stretches > 0)):
        raise ValueError(
            f"exposure must be positive seconds, or a list of those; got {exposure!r:.60}."
        )
    n_segments = int(np.sum(np.floor(stretches / length + 1e-9)))
    if n_segments == 0:
        raise ValueError(
            f"No segment of {length:g} s fits in this exposure. Use a shorter segment, or a longer "
            "exposure."
        )
    return Metadata(
        mission=SIMULATION,
        segment=length,
        dt=bin_width,
        n_segments=n_segments,
        exposure=n_segments * length,
        exposure_lost=max(float(stretches.sum()) - n_segments * length, 0.0),
        filled_bins=0,
        total_rate=total_rate,
        detectors=1,
        dead_fraction=0.0,
        raw_counts=True,
    )
