"""The channel × channel matrix: making it, regrouping it and taking spectra from it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands
from xtiming.fourier.grid import (
    DEFAULT_REBIN,
    Ranges,
    explicit_ranges,
    harmonic_stop,
    stored_grid,
    stored_ranges,
)
from xtiming.fourier.schedule import accumulate
from xtiming.fourier.segments import Plan, plan_pass
from xtiming.fourier.summary import FACTS, LATER_FACTS, PassSummary, summarise, to_abs
from xtiming.fourier.sums import MatrixSums
from xtiming.fourier.worker import RunningSums
from xtiming.io.inputs import DataLike, observations
from xtiming.spectra import schema
from xtiming.spectra.assemble import assemble
from xtiming.spectra.errors import require_scatter
from xtiming.spectra.norms import POWER_UNITS
from xtiming.spectra.pairing import Pairing, pair_channels
from xtiming.spectra.reference import ReferenceLike, is_outside, reference_weights
from xtiming.spectra.schema import described
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side, background_rates, totals_for
from xtiming.spectra.unequal import warn_of_unequal_pass
from xtiming.stats.channels import Products


class Matrix(NamedTuple):
    """The arrays of a matrix Dataset; `real` and `imag` are (bin, channel, channel)."""

    real: Array
    imag: Array
    bands: Bands
    summary: PassSummary


def cross_matrix(
    data: DataLike,
    *,
    segment: Physical,
    dt: Physical = None,
    bands: Physical = None,
    frequencies: Physical = None,
    by: str | None = None,
    detrend: str | None = None,
) -> xr.Dataset:
    """Make one pass over the data, and keep the cross-spectrum of every pair of channels.

    Any reference band, wider channels and wider frequency bins then follow in milliseconds:
    see ``.xt.spectra``, ``.xt.regroup`` and ``.xt.explore``. The size of the result does not grow
    with exposure. For more than a few hundred channels, use `cross_spectra`.

    Parameters
    ----------
    data : Events, LightCurves, or a list of observations
        Astropy tables and Stingray objects work too.
    segment : float
        Seconds in a segment, shortened to a whole number of bins. The lowest frequency is its
        inverse.
    dt : float, optional
        Seconds in a bin. The default is a light curve's own, or ``segment / 4096`` for events.
    bands : array, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV. Edges move to whole detector channels.
        The default is a light curve's own bands, or logarithmic ones that hold the events.
    frequencies : list of (low, high), optional
        Ranges in Hz to keep exactly, besides every `rebin` from 1.05 to 2 in steps of 0.05.
    by : str, optional
        An event column, or ``"modulation_angle"``, to make channels from in place of energy.
    detrend : "ends", optional
        Subtract from each segment the line through the means of its first and last 1/32. Use it
        for red noise with a slope near 2 or steeper, whose slow variations otherwise leak into
        every frequency and dilute lags.

    Returns
    -------
    xarray.Dataset
        The matrix <S_n S_m*> in each frequency bin, with rates and noise levels.
    """
    plan = plan_pass(observations(data, by), segment, dt, bands, detrend=detrend)
    return matrix_pass(plan, stored_grid(plan.stop, plan.segment, frequencies))[0]


def matrix_pass(plan: Plan, grid: Ranges) -> tuple[xr.Dataset, RunningSums]:
    """The matrix on the bins of `grid`, and the sums of its pass."""
    recipe = MatrixSums(grid.edges, plan.channels)
    running = accumulate(
        plan, recipe, "Use fewer bands, or xt.cross_spectra, which keeps one reference only."
    )
    real, imag = recipe.matrices(running.sums, to_abs(plan, grid))
    summary = summarise(plan, running, grid)
    warn_of_unequal_pass(plan, running, summary)
    return matrix_dataset(real, imag, plan.bands, summary), running


def matrix_dataset(real: Array, imag: Array, bands: Bands, summary: PassSummary) -> xr.Dataset:
    """Label a matrix."""
    cube, unit = ("frequency", "channel", "partner"), POWER_UNITS["abs"]
    n = summary.facts["n_segments"] * summary.grid.count
    variables = {
        "matrix_real": described(cube, real, "Real part, noise included", unit),
        "matrix_imag": described(cube, imag, "Imaginary part", unit),
        "n_averaged": described("frequency", n, "Segments × frequencies"),
        "rate": described("channel", summary.rate, "Mean rate", "ct / s"),
        "counting_noise": described(cube[:2], summary.counting_noise, "Poisson noise", unit),
    }
    if summary.error_noise is not None:
        variables["error_noise"] = described(cube[:2], summary.error_noise, "Noise of errors", unit)
    coords = schema.coordinates(bands, summary.grid) | {"partner": np.arange(len(bands))}
    return xr.Dataset(variables, coords, summary.facts | schema.stamp(schema.MATRIX))


def unpack(matrix: xr.Dataset, method: str) -> Matrix:
    """The arguments of `matrix_dataset`, from a matrix or a slice of one."""
    schema.require(matrix, schema.MATRIX, method)
    grid, bands = schema.ranges_of(matrix), schema.bands_of(matrix)
    whole = {"frequency", "channel", "partner"} <= set(matrix.dims)
    if not whole or np.any(grid.first[1:] != grid.stop[:-1]) or np.any(np.diff(bands.low) < 0):
        raise ValueError(
            f"{method} needs a matrix with its channels in order and no frequency bin left out. "
            "Cut it with slices, or choose with reference= and frequencies= instead."
        )
    if not np.array_equal(matrix["channel"].values, matrix["partner"].values):
        matrix = matrix.sel(partner=matrix["channel"].values)

    def values(name: str) -> Array:
        return matrix.variables[name].transpose("frequency", "channel", ...).values

    errors = values("error_noise") if "error_noise" in matrix else None
    facts = {name: matrix.attrs[name] for name in FACTS}
    facts |= {name: matrix.attrs.get(name, absent) for name, absent in LATER_FACTS.items()}
    summary = PassSummary(grid, matrix["rate"].values, values("counting_noise"), errors, facts)
    return Matrix(values("matrix_real"), values("matrix_imag"), bands, summary)


def ranges_for(summary: PassSummary, rebin: float | None, frequencies: Physical) -> Ranges:
    """The ranges that a matrix can give for these arguments."""
    return stored_ranges(rebin, frequencies, summary.grid, harmonic_stop(summary.bins))


def rebin_used(rebin: float | None, frequencies: Physical) -> float | None:
    """The rebinning constant to record."""
    return DEFAULT_REBIN if rebin is None and frequencies is None else rebin


def paired(
    matrix: xr.Dataset, reference: ReferenceLike, settings: Settings, subject: Physical = None
) -> tuple[Products, list[Side], Pairing]:
    """The first three arguments of `assemble`."""
    real, imag, bands, summary = unpack(matrix, ".xt.spectra")
    if is_outside(reference):
        raise TypeError(
            "A matrix holds its own channels only. For a reference from another instrument, call "
            "xt.cross_spectra(data, ..., reference=other)."
        )
    pairing = pair_channels(
        bands,
        *reference_weights(reference, bands),
        totals_for([settings.noise], [len(bands)]),
        subject=subject,
        remove_subject=settings.remove_subject,
    )
    side = Side(summary, settings.noise, background_rates(settings.background, len(bands)))
    return Products.of_matrices(real, imag, pairing.sums), [side], pairing


def matrix_spectra(
    matrix: xr.Dataset,
    reference: ReferenceLike,
    rebin: float | None,
    frequencies: Physical,
    settings: Settings,
    subject: Physical = None,
) -> xr.Dataset:
    """See `Accessor.spectra`."""
    measured, sides, pairing = paired(matrix, reference, settings, subject)
    require_scatter(settings.errors, measured=False)
    ranges = ranges_for(sides[0].summary, rebin, frequencies)
    spectra = assemble(
        measured, sides, pairing, ranges, settings, rebin=rebin_used(rebin, frequencies)
    )
    if frequencies is not None:
        asked = explicit_ranges(frequencies, harmonic_stop(sides[0].summary.bins), ranges.segment)
        if not np.array_equal(asked.edges, ranges.edges):
            spectra.attrs["frequencies_moved"] = f"from {asked.text()} to {ranges.text()}"
    return spectra


def mapped(matrix: Matrix, sums: Array, bands: Bands) -> Matrix:
    """W C Wᵀ, for weighted `sums` W that cover `bands`, and of which no two share a channel."""
    real, imag, _, summary = matrix
    errors = summary.error_noise
    summary = replace(
        summary,
        rate=sums @ summary.rate,
        counting_noise=summary.counting_noise @ sums.T**2,
        error_noise=None if errors is None else errors @ sums.T**2,
    )
    return Matrix(sums @ real @ sums.T, sums @ imag @ sums.T, bands, summary)


def regrouped(matrix: xr.Dataset, bands: Physical) -> xr.Dataset:
    """The matrix of wider bands."""
    own = unpack(matrix, ".xt.regroup")
    wider = own.bands.grouped(bands)
    return matrix_dataset(*mapped(own, wider.members(own.bands), wider))
