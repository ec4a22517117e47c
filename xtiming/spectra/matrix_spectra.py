"""Take spectra from a matrix."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xtiming._typing import Physical
from xtiming.fourier.grid import (
    DEFAULT_REBIN,
    Ranges,
    explicit_ranges,
    harmonic_stop,
    stored_ranges,
)
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.arrays import Matrix, each_fact
from xtiming.spectra.assemble import assemble
from xtiming.spectra.block_coords import are_observations
from xtiming.spectra.errors import require_scatter
from xtiming.spectra.matrix_dataset import unpack_blocks
from xtiming.spectra.pairing import Pairing, pair_channels
from xtiming.spectra.reference import ReferenceLike, is_outside, reference_weights
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side, background_rates, totals_for
from xtiming.spectra.unequal import warn_if_unequal
from xtiming.stats.channels import Products


def ranges_for(summary: PassSummary, rebin: float | None, frequencies: Physical) -> Ranges:
    """The ranges that a matrix can give for these arguments."""
    return stored_ranges(rebin, frequencies, summary.grid, harmonic_stop(summary.bins))


def rebin_used(rebin: float | None, frequencies: Physical) -> float | None:
    """The rebinning constant to record."""
    return DEFAULT_REBIN if rebin is None and frequencies is None else rebin


def paired(
    matrix: Matrix, reference: ReferenceLike, settings: Settings, subject: Physical = None
) -> tuple[Products, list[Side], Pairing]:
    """The first three arguments of `assemble`."""
    real, imag, bands, summary = matrix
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
    blocks = unpack_blocks(matrix, ".xt.spectra")
    pooled = blocks.pooled()
    if are_observations(blocks.coords):
        rates = np.array([summary.rate for summary in blocks.summaries])
        segments = each_fact(blocks.summaries, "n_segments")
        warn_if_unequal(rates, segments, pooled.summary, ".xt.spectra(rescale=True)")
    measured, sides, pairing = paired(pooled, reference, settings, subject)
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
