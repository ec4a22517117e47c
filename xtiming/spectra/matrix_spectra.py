"""Take spectra from a matrix."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xtiming._typing import Physical
from xtiming.fourier.frequency_bins import (
    DEFAULT_REBIN,
    FrequencyRanges,
    LinearBins,
    Rebinning,
    explicit_ranges,
    harmonic_stop,
    ranges_on_grid,
)
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.arrays import Blocks, Matrix, each_fact, pooled_summary
from xtiming.spectra.assemble import assemble
from xtiming.spectra.block_coords import are_observations
from xtiming.spectra.errors import require_scatter
from xtiming.spectra.matrix_dataset import unpack_blocks
from xtiming.spectra.pairing import Pairing, pair_channels
from xtiming.spectra.pool import Pool, at_rates
from xtiming.spectra.ranged import MeasuredBlocks
from xtiming.spectra.reference import ReferenceLike, is_outside, reference_weights
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side, background_rates, totals_for
from xtiming.spectra.unequal import warn_if_unequal
from xtiming.stats.channel_maps import ChannelProducts


def ranges_for(summary: PassSummary, rebin: Rebinning, frequencies: Physical) -> FrequencyRanges:
    """The ranges that a matrix can give for these arguments."""
    return ranges_on_grid(rebin, frequencies, summary.grid, harmonic_stop(summary.bins))


def rebin_used(rebin: Rebinning, frequencies: Physical) -> float | None:
    """The rebinning constant to record."""
    if isinstance(rebin, LinearBins):
        return None
    return DEFAULT_REBIN if rebin is None and frequencies is None else rebin


def paired(
    matrix: Matrix, reference: ReferenceLike, settings: Settings, subject: Physical = None
) -> tuple[ChannelProducts, list[Side], Pairing]:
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
    return ChannelProducts.from_matrices(real, imag, pairing.sums), [side], pairing


def matrix_spectra(
    matrix: xr.Dataset,
    reference: ReferenceLike,
    rebin: Rebinning,
    frequencies: Physical,
    settings: Settings,
    subject: Physical = None,
    rescale: bool = False,
) -> xr.Dataset:
    """See `Accessor.spectra`."""
    blocks = unpack_blocks(matrix, ".xt.spectra")
    require_scatter(settings.errors, measured=False)
    _require_blocks(blocks, settings, rescale)
    pooled = _rescaled(blocks) if rescale else blocks.pooled()
    if not (rescale or settings.per_block):
        warn_of_unequal_blocks(blocks, ".xt.spectra(rescale=True)")
    measured, sides, pairing = paired(pooled, reference, settings, subject)
    ranges, apart = ranges_for(pooled.summary, rebin, frequencies), None
    if settings.use_blocks:
        each = (at_rates(one, pooled.summary.rate) if rescale else one for one in blocks)
        own = [
            (ChannelProducts.from_matrices(m.real, m.imag, pairing.sums), m.summary) for m in each
        ]
        products, summaries = zip(*own, strict=True)
        apart = MeasuredBlocks(products, [summaries], blocks.coords)
    used = rebin_used(rebin, frequencies)
    spectra = assemble(measured, sides, pairing, ranges, settings, rebin=used, blocks=apart)
    if frequencies is not None:
        asked = explicit_ranges(frequencies, harmonic_stop(pooled.summary.bins), ranges.segment)
        if not np.array_equal(asked.edges, ranges.edges):
            spectra.attrs["frequencies_moved"] = f"from {asked.describe()} to {ranges.describe()}"
    return spectra.assign_attrs(rescale=1) if rescale else spectra


def warn_of_unequal_blocks(blocks: Blocks, way_out: str) -> None:
    """If they are observations, and differ enough to matter when pooled."""
    if are_observations(blocks.coords):
        rates = np.array([summary.rate for summary in blocks.summaries])
        segments = each_fact(blocks.summaries, "n_segments")
        warn_if_unequal(rates, segments, pooled_summary(blocks.summaries), way_out)


def _require_blocks(blocks: Blocks, settings: Settings, rescale: bool) -> None:
    asked = {
        "per_block=True": settings.per_block,
        'errors="jackknife"': settings.use_blocks,
        "rescale=True": rescale,
    }
    if not blocks.coords and any(asked.values()):
        example = '"observation"' if rescale else 32
        raise ValueError(
            f"{max(asked, key=asked.__getitem__)} needs a matrix with blocks, and this one has "
            f"none. Make it with xt.cross_matrix(..., blocks={example})."
        )
    if rescale and settings.per_block:
        raise ValueError("rescale=True is for pooling blocks. Give it or per_block, not both.")


def _rescaled(blocks: Blocks) -> Matrix:
    pool = Pool(rescale=True)
    for label, matrix in zip(blocks.coords["block"].values, blocks, strict=True):
        pool.add(matrix, f"block {label}")
    pooled = pool.mean()
    pooled.summary.facts["exposure_lost"] = blocks.summaries[0].facts["exposure_lost"]
    return pooled
