"""From prepared data to the spectra Dataset, with every value, error and flag.

Both ``matrix.xt.spectra`` and ``cross_spectra`` end here.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtiming._cluster import count_cores
from xtiming._typing import Array, BoolArray, FloatArray, IntArray, RangeLike, RangesLike
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    Rebinning,
    explicit_ranges,
    min_sub_bin_harmonics,
    rebin_constant,
    split_into_sub_bins,
)
from xtiming.noise.matrix import correct_dead_time, noise_matrix
from xtiming.spectra.blocks import (
    require_jackknife_blocks,
    warn_if_few_blocks,
    warn_if_sorted_by_flux,
)
from xtiming.spectra.dataset import (
    ALONG_ENERGY,
    ALONG_FREQUENCY,
    JACKKNIFE_ALONG_ENERGY,
    JACKKNIFE_ALONG_FREQUENCY,
    POINT_DIMS,
    SPECTRA,
    VALUE_DIMS,
    ErrorKind,
    SpectraMetadata,
    bias_attrs,
    channel_coords,
    frequency_coords,
    kind_attrs,
    make_variable,
)
from xtiming.spectra.error_bars import (
    add_noise_level_error,
    compute_errors,
    error_variables,
    require_measured_scatter,
    stack_quantities,
)
from xtiming.spectra.matrix import BlockMatrices, read_matrices
from xtiming.spectra.normalisation import convert_variables, unit_of
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.channel_maps import compute_moments
from xtiming.stats.detection import Flag, compute_flags, is_reference_detected
from xtiming.stats.errors import (
    Errors,
    errors_along_energy,
    errors_along_frequency,
    widen_for_removed_subject,
)
from xtiming.stats.jackknife import (
    JackknifeShifts,
    jackknife_errors_along_energy,
    jackknife_errors_along_frequency,
)
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import QUANTITIES, Estimate, find_bias
from xtiming.stats.sub_bins import SubBinMoments


def matrix_spectra(
    matrix: xr.Dataset,
    settings: Settings,
    *,
    reference: ReferenceLike | None = None,
    subject: RangeLike | None = None,
    rebin: Rebinning = None,
    frequencies: RangesLike | None = None,
) -> xr.Dataset:
    """Take spectra from a matrix. See `Accessor.spectra`."""
    prepared = prepare_for_spectra(matrix, settings, reference=reference, subject=subject)
    return requested_spectra(prepared, rebin=rebin, frequencies=frequencies)


def prepare_for_spectra(
    matrix: xr.Dataset | BlockMatrices,
    settings: Settings,
    *,
    reference: ReferenceLike | None,
    subject: RangeLike | None,
) -> PreparedData:
    """Do `prepare_matrix`, after checking that a matrix can give this kind of error bar."""
    matrices = matrix if isinstance(matrix, BlockMatrices) else read_matrices(matrix, ".xt.spectra")
    require_measured_scatter(settings.errors, has_scatter=False)
    return prepare_matrix(matrices, settings, reference=reference, subject=subject)


def requested_spectra(
    prepared: PreparedData, *, rebin: Rebinning, frequencies: RangesLike | None
) -> xr.Dataset:
    """Compute the spectra in the ranges that a user asks for, as nearly as a matrix allows."""
    return start_spectra(prepared, rebin=rebin, frequencies=frequencies).finish()


class StartedSpectra(NamedTuple):
    """Spectra whose moments have been computed and checked, but not yet their values and errors."""

    ranges: FrequencyRanges
    #: Of the whole ranges, in `abs`.
    moments: Moments
    #: Computes the values and errors, and returns the Dataset.
    finish: Callable[[], xr.Dataset]


def start_spectra(
    prepared: PreparedData, *, rebin: Rebinning, frequencies: RangesLike | None
) -> StartedSpectra:
    """Choose the ranges of `requested_spectra`, and compute and check their moments."""
    ranges = prepared.choose_ranges(rebin, frequencies)
    frequencies_moved = None
    if frequencies is not None:
        asked = explicit_ranges(
            frequencies, prepared.summary.metadata.harmonic_stop, ranges.segment
        )
        if not np.array_equal(asked.edges, ranges.edges):
            frequencies_moved = f"from {asked.describe()} to {ranges.describe()}"
    binned = bin_and_check_moments(prepared, ranges)
    finish = partial(
        spectra_from_moments,
        prepared,
        ranges,
        binned,
        rebin=rebin_constant(rebin, frequencies),
        frequencies_moved=frequencies_moved,
    )
    return StartedSpectra(ranges, binned.sub_bins.range_moments, finish)


def estimate_spectra(
    prepared: PreparedData,
    ranges: FrequencyRanges,
    *,
    scatter: FloatArray | None = None,
    rebin: float | None = None,
) -> xr.Dataset:
    """Compute the spectra in these ranges, and give any warnings about them.

    `scatter` is the measured covariance of the moments, for empirical errors. `rebin` is only
    recorded.
    """
    binned = bin_and_check_moments(prepared, ranges)
    return spectra_from_moments(prepared, ranges, binned, scatter=scatter, rebin=rebin)


def spectra_without_warnings(prepared: PreparedData, ranges: FrequencyRanges) -> xr.Dataset:
    """Compute more spectra of data whose warnings have been given."""
    return spectra_from_moments(prepared, ranges, bin_pooled_moments(prepared, ranges))


def spectra_from_moments(
    prepared: PreparedData,
    ranges: FrequencyRanges,
    binned: "BinnedMoments",
    *,
    scatter: FloatArray | None = None,
    rebin: float | None = None,
    frequencies_moved: str | None = None,
) -> xr.Dataset:
    """Compute every value, error and flag, and label them."""
    settings = prepared.settings
    metadata = prepared.metadata(
        rebin=rebin,
        frequencies_moved=frequencies_moved,
        **settings.error_kind(len(prepared.pairing.bands)).attrs,
        **bias_attrs(settings.bias_options),
    )
    if settings.per_block:
        variables = _variables_of_all_blocks(prepared, ranges, metadata)
    else:
        jackknife = _jackknife_shifts(prepared, ranges) if settings.errors == "jackknife" else None
        variables = _estimate_variables(
            binned, ranges, metadata, prepared.pairing.subject_weights, scatter, jackknife
        )
        variables |= {name: rate[0] for name, rate in _rate_variables(binned).items()}
        variables = _in_chosen_norm(variables, metadata)
    return _make_dataset(variables, prepared, ranges, metadata)


# The moments


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedMoments:
    """The moments in `abs`, and the mean source rates, of all the data or of each block.

    With several blocks, the frequency ranges of all the blocks are laid end to end.
    """

    sub_bins: SubBinMoments
    #: As (block, subject). If the subjects share one reference, it has a single column.
    rate: FloatArray
    reference_rate: FloatArray

    @property
    def n_blocks(self) -> int:
        return len(self.rate)

    @property
    def first_bin_of_block(self) -> Array:
        first_bin_of_range = self.sub_bins.first
        return first_bin_of_range[:: len(first_bin_of_range) // self.n_blocks]

    def mark_empty(self, is_empty: BoolArray) -> "BinnedMoments":
        """Set the moments to NaN for the subjects that are empty, given as (block, subject)."""
        if not is_empty.any():
            return self
        bins_per_block = np.diff(self.first_bin_of_block, append=len(self.sub_bins.frequency))
        factor = np.where(np.atleast_2d(is_empty), np.nan, 1).T.repeat(bins_per_block, axis=1)
        moments = self.sub_bins.moments.scale_amplitudes(factor, np.ones(1))
        return replace(self, sub_bins=replace(self.sub_bins, moments=moments))


def _bin_moments(
    prepared: PreparedData, ranges: FrequencyRanges, n_segments: IntArray
) -> BinnedMoments:
    """Compute G, P_s, P_r and their noise, in the sub-bins of each range.

    `n_segments` has one value per block. These blocks must all need the same sub-bins.
    """
    grid = prepared.summary.grid
    pairing = prepared.pairing
    sub_bins = split_into_sub_bins(ranges, grid, int(n_segments[0]))
    bins = sub_bins.bins

    measured = prepared.measured.transform(lambda values: grid.average(values, bins))
    noise = noise_matrix(
        prepared.instruments, prepared.measured, sub_bins, prepared.settings.noise_norm
    )
    moments = compute_moments(
        measured,
        noise,
        subjects=correct_dead_time(pairing.subjects, prepared.instruments, bins),
        references=correct_dead_time(pairing.references, prepared.instruments, bins),
        n=np.outer(n_segments, bins.n_harmonics).reshape(measured.power.shape[-2::-1]),
    )

    n_blocks = len(n_segments)
    if measured.power.ndim == 3:  # lay the blocks end to end
        moments = moments.transform(lambda values: values.reshape(*values.shape[:-2], -1))
    return BinnedMoments(
        sub_bins=SubBinMoments(
            moments=moments,
            frequency=np.tile(bins.frequency, n_blocks),
            first=np.add.outer(np.arange(n_blocks) * len(bins), sub_bins.first).ravel(),
            noise_spread=prepared.summary.metadata.noise_spread,
        ),
        rate=pairing.subjects.apply(prepared.channel_rate).reshape(n_blocks, -1),
        reference_rate=pairing.references.apply(prepared.channel_rate).reshape(n_blocks, -1),
    )


def bin_pooled_moments(prepared: PreparedData, ranges: FrequencyRanges) -> BinnedMoments:
    """Return the moments of all the data, with NaN for empty subjects. This never warns."""
    binned = _bin_moments(prepared, ranges, np.array([prepared.summary.metadata.n_segments]))
    has_counts = binned.rate[0] > 0
    if has_counts.all():
        return binned
    return binned.mark_empty(~prepared.subject_varies & ~has_counts)


def bin_and_check_moments(prepared: PreparedData, ranges: FrequencyRanges) -> BinnedMoments:
    """Return the same moments, and give the warnings about the data. Every method does so once."""
    binned = bin_pooled_moments(prepared, ranges)
    prepared.warn_about_data(ranges, binned.sub_bins.moments)
    return binned


def _bin_each_block(
    prepared: PreparedData, ranges: FrequencyRanges, blocks: IntArray
) -> BinnedMoments:
    """Compute the moments of these blocks. Blocks with the same sub-bins are done together."""
    assert prepared.blocks is not None
    n_segments = prepared.blocks.summaries[0].blocks.n_segments[blocks]
    sub_bin_size = min_sub_bin_harmonics(n_segments)
    groups = [np.flatnonzero(sub_bin_size == size) for size in np.unique(sub_bin_size)]
    pieces = [
        _bin_moments(prepared.in_blocks(blocks[group]), ranges, n_segments[group])
        for group in groups
    ]
    if len(pieces) == 1:
        return pieces[0]

    block_order = np.argsort(np.concatenate(groups))
    range_order = np.add.outer(block_order * len(ranges), np.arange(len(ranges))).ravel()
    return BinnedMoments(
        sub_bins=SubBinMoments.concatenate([piece.sub_bins for piece in pieces]).take(range_order),
        rate=np.concatenate([piece.rate for piece in pieces])[block_order],
        reference_rate=np.concatenate([piece.reference_rate for piece in pieces])[block_order],
    )


def _find_empty_in_blocks(
    prepared: PreparedData, binned: BinnedMoments, blocks: IntArray
) -> BoolArray:
    """Return, as (block, subject), where the subject or its reference cannot give a result."""
    if prepared.settings.norm != "abs":
        return ~((binned.rate > 0) & (binned.reference_rate > 0))
    assert prepared.blocks is not None
    subjects = prepared.pairing.subjects
    measured = prepared.blocks.measured.transform(lambda values: values[blocks])
    subject_varies = measured.cross_spectrum(subjects, subjects).any(axis=1)
    has_power = np.atleast_2d(binned.sub_bins.moments.reference_power) != 0
    reference_varies = np.logical_or.reduceat(has_power, binned.first_bin_of_block, axis=1).T
    return ~((subject_varies | (binned.rate > 0)) & reference_varies)


def _jackknife_shifts(prepared: PreparedData, ranges: FrequencyRanges) -> JackknifeShifts:
    assert prepared.blocks is not None
    summaries = prepared.blocks.summaries[0]
    exposure_fractions = summaries.blocks.exposure_fractions
    require_jackknife_blocks(exposure_fractions)
    warn_if_few_blocks(exposure_fractions)
    warn_if_sorted_by_flux(summaries, prepared.blocks.coords)

    binned = _bin_each_block(prepared, ranges, np.arange(len(summaries)))

    def blocks_first(values: Array) -> Array:
        return values.reshape(-1, binned.n_blocks, len(ranges)).swapaxes(0, 1)

    return JackknifeShifts.from_blocks(
        binned.sub_bins.range_moments.transform(blocks_first),
        rate=binned.rate[..., None],
        reference_rate=binned.reference_rate[..., None],
        exposure_fractions=exposure_fractions,
        norm=prepared.settings.norm,
    )


# Values, errors and flags


def _estimate_variables(
    binned: BinnedMoments,
    ranges: FrequencyRanges,
    metadata: SpectraMetadata,
    subject_weights: FloatArray,
    scatter: FloatArray | None,
    jackknife: JackknifeShifts | None,
) -> dict[str, xr.Variable]:
    """Return all the variables that depend on frequency, in `abs`."""
    moments = binned.sub_bins.range_moments
    bias = find_bias(moments, metadata.bias)
    weighted_frequency = binned.sub_bins.weighted_frequency(
        is_reference_detected(moments, moments.n)
    )
    mean_frequency = np.tile(ranges.frequency, binned.n_blocks)
    estimate = Estimate(
        moments=moments,
        b2=bias.b2,
        frequency=weighted_frequency if metadata.lag_frequency == "weighted" else mean_frequency,
        bandwidth=np.tile(ranges.bandwidth, binned.n_blocks),
        sub_bins=None if metadata.flat else binned.sub_bins,
    )

    errors: dict[ErrorKind, Errors] = {
        ALONG_ENERGY: errors_along_energy(estimate),
        ALONG_FREQUENCY: errors_along_frequency(estimate),
    }
    if metadata.remove_subject and not metadata.flat:
        subject_rate = subject_weights * binned.rate
        rate_fraction = subject_rate / nan_unless_positive(binned.reference_rate + subject_rate)
        errors[ALONG_ENERGY] = widen_for_removed_subject(
            estimate,
            errors[ALONG_ENERGY],
            weights=subject_weights,
            rate_fraction=rate_fraction.T.repeat(len(ranges), axis=1),
        )
    for kind in errors:
        errors[kind] = add_noise_level_error(errors[kind], estimate, kind, metadata)
    if jackknife is not None:
        errors[JACKKNIFE_ALONG_FREQUENCY] = jackknife_errors_along_frequency(estimate, jackknife)
        errors[JACKKNIFE_ALONG_ENERGY] = jackknife_errors_along_energy(
            estimate, jackknife, errors[ALONG_ENERGY]
        )
    chosen_kind = metadata.error_kind
    if chosen_kind not in errors:
        errors[chosen_kind] = compute_errors(estimate, chosen_kind, metadata, scatter)
    stacked_errors = {kind: stack_quantities(each) for kind, each in errors.items()}

    variables = {
        "value": make_variable(VALUE_DIMS, stack_quantities(estimate.values), "Value"),
        "error": make_variable(VALUE_DIMS, np.copy(stacked_errors[chosen_kind]), "1σ error"),
        "flag": _flag_variable(compute_flags(estimate, bias.is_dropped)),
        "weighted_frequency": make_variable(
            "frequency", weighted_frequency, "Weighted by power", "Hz"
        ),
        **_moment_variables(moments),
        "bias": make_variable(POINT_DIMS, bias.b2, "Bias of the squared modulus"),
        "iterations": make_variable(POINT_DIMS, bias.n_steps, "Steps of the bias iteration"),
        **error_variables(estimate, stacked_errors),
    }
    if jackknife is not None:
        n = moments.reference_power**2 / nan_unless_positive(jackknife.covariance.reference)
        variables["reference_n_jackknife"] = make_variable(
            variables["reference_power"].dims,
            n if moments.reference_power.ndim == 2 else n[0],
            "N of a flat range whose power scatters as the reference's does among the blocks",
        )
    if scatter is not None:
        variables["scatter"] = make_variable(
            (*POINT_DIMS, "product", "other_product"),
            scatter,
            "Measured covariance of raw_real, raw_imag, raw_power and reference_power",
        )
    return variables


def _flag_variable(flags: Array) -> xr.Variable:
    variable = make_variable(POINT_DIMS, flags, "Flags")
    variable.attrs["flag_masks"] = np.array([int(bit) for bit in Flag], np.int16)
    variable.attrs["flag_meanings"] = " ".join(str(bit.name).lower() for bit in Flag)
    return variable


def _moment_variables(moments: Moments) -> dict[str, xr.Variable]:
    reference_dims = POINT_DIMS if moments.reference_power.ndim == 2 else ("frequency",)
    return {
        "n_averaged": make_variable("frequency", moments.n, "Segments × frequencies"),
        "raw_real": make_variable(POINT_DIMS, moments.raw_cross.real, "Real part, noise included"),
        "raw_imag": make_variable(POINT_DIMS, moments.raw_cross.imag, "Imaginary part"),
        "raw_power": make_variable(POINT_DIMS, moments.power, "Power, noise included"),
        "noise_power": make_variable(POINT_DIMS, moments.noise, "Noise power"),
        "cross_noise": make_variable(
            POINT_DIMS, moments.cross_noise, "Noise shared with the reference"
        ),
        "reference_power": make_variable(
            reference_dims, moments.reference_power, "Reference power, noise included"
        ),
        "reference_noise": make_variable(
            reference_dims, moments.reference_noise, "Reference noise"
        ),
    }


def _rate_variables(binned: BinnedMoments) -> dict[str, xr.Variable]:
    dims = ("block", "channel")
    rate = make_variable(dims, binned.rate, "Mean source rate", "ct / s")
    reference_rate = make_variable(dims, binned.reference_rate, "Mean reference rate", "ct / s")
    if reference_rate.sizes["channel"] == 1:
        reference_rate = reference_rate[:, 0]
    return {"rate": rate, "reference_rate": reference_rate}


def _in_chosen_norm(
    variables: dict[str, xr.Variable], metadata: SpectraMetadata
) -> dict[str, xr.Variable]:
    return convert_variables(variables, QUANTITIES, old="abs", new=metadata.norm, in_place=True)


@cache
def _quantity_index() -> xr.IndexVariable:
    """Return the `quantity` coordinate. It is slow to make and immutable, so spectra share it."""
    return xr.IndexVariable("quantity", list(QUANTITIES))


def _make_dataset(
    variables: dict[str, xr.Variable],
    prepared: PreparedData,
    ranges: FrequencyRanges,
    metadata: SpectraMetadata,
) -> xr.Dataset:
    """Add the coordinates, and each channel's weight in the reference."""
    coords: dict[str, Any] = channel_coords(prepared.pairing.bands) | frequency_coords(ranges)
    coords["quantity"] = _quantity_index()
    coords["unit"] = ("quantity", [unit_of(name, metadata.norm) for name in QUANTITIES])
    if prepared.settings.per_block:
        assert prepared.blocks is not None
        summaries = prepared.blocks.summaries[0]
        bands = prepared.pairing.bands if prepared.matrices is None else prepared.matrices.bands
        source_rate = summaries.rate - prepared.instruments[0].background_in(slice(None))
        coords |= prepared.blocks.coords.to_coords(summaries.blocks.exposure, source_rate, bands)

    weight = make_variable("channel", prepared.pairing.subject_weights, "Weight in the reference")
    attrs = metadata.to_attrs() | kind_attrs(SPECTRA)
    # With a plain dict of coordinates, xarray would take nearly twice as long.
    return xr.Dataset(variables | {"weight": weight}, xr.Coordinates(coords), attrs)


# Results per block

#: A batch of blocks holds about this many values: blocks × stored frequencies × channels.
_POWERS_PER_BATCH = 400_000


def _variables_of_all_blocks(
    prepared: PreparedData, ranges: FrequencyRanges, metadata: SpectraMetadata
) -> dict[str, xr.Variable]:
    """Compute the variables in batches of blocks, on several threads if there are many."""
    assert prepared.blocks is not None
    powers = prepared.blocks.measured.power
    n_batches = min(ceil(powers.size / _POWERS_PER_BATCH), len(powers))
    compute = partial(_variables_of_blocks, prepared, ranges, metadata)
    if n_batches == 1:
        return compute(np.arange(len(powers)))
    with ThreadPoolExecutor(count_cores()) as pool:
        batches = list(pool.map(compute, np.array_split(np.arange(len(powers)), n_batches)))
        names = list(batches[0])
        pieces = [[batch[name] for batch in batches] for name in names]
        joined = pool.map(partial(xr.Variable.concat, dim="block"), pieces)
        return dict(zip(names, joined, strict=True))


def _variables_of_blocks(
    prepared: PreparedData, ranges: FrequencyRanges, metadata: SpectraMetadata, blocks: IntArray
) -> dict[str, xr.Variable]:
    binned = _bin_each_block(prepared, ranges, blocks)
    binned = binned.mark_empty(_find_empty_in_blocks(prepared, binned, blocks))
    variables = _estimate_variables(
        binned, ranges, metadata, prepared.pairing.subject_weights, scatter=None, jackknife=None
    )
    variables = {name: _split_blocks(each, len(blocks)) for name, each in variables.items()}
    return _in_chosen_norm(variables | _rate_variables(binned), metadata)


def _split_blocks(variable: xr.Variable, n_blocks: int) -> xr.Variable:
    """Cut a frequency axis that holds all the blocks end to end, and put the blocks first."""
    axis = variable.get_axis_num("frequency")
    shape = variable.shape
    values = variable.values.reshape(*shape[:axis], n_blocks, -1, *shape[axis + 1 :])
    return xr.Variable(("block", *variable.dims), np.moveaxis(values, axis, 0), variable.attrs)
