"""From mean products to spectra: the last steps, which both routes share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array, Norm
from xtiming.data.bands import Bands
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.spectra.block_coords import with_exposure
from xtiming.spectra.dead_time import corrected, with_counters
from xtiming.spectra.jackknife import replicates_of
from xtiming.spectra.labelling import spectra_dataset
from xtiming.spectra.leakage import leaked_ranges, warn_of_leakage
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.ranged import MeasuredBlocks, Ranged, each_ranged, ranged
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.moments import Moments
from xtiming.stats.sharing import shares_noise


def assemble(
    measured: ChannelProducts,
    sides: Sequence[Side],
    pairing: Pairing,
    ranges: FrequencyRanges,
    settings: Settings,
    *,
    rebin: float | None,
    blocks: MeasuredBlocks | None = None,
    measure_scatter: Callable[[Callable[[FrequencyRanges], Pairing]], Array] | None = None,
) -> xr.Dataset:
    """Map the channels, subtract the noise, normalise and estimate.

    `measured` is in `abs`, on the grid of the sides' summaries. Settings that `use_blocks` need
    `blocks`. For empirical errors, `measure_scatter` gets a function that gives the final pairing
    on any narrow bins.
    """
    if not measured.matrix_of_sums[:, 0, 0].any():
        raise ValueError(
            f"The reference ({pairing.description}) is empty: it holds no counts, or none that "
            "vary, in the segments used. Choose a reference with counts."
        )
    rates = np.concatenate([side.source_rate for side in sides])
    rate, varies = pairing.subjects.apply(rates), _varies(measured, pairing)
    require_positive_rates(rate, varies, pairing.sums[0] @ rates, pairing.bands, settings.norm)
    sides = with_counters(sides, measured)
    warn_of_leakage(leaked_ranges(measured, sides, ranges))
    whole = ranged(measured, sides, pairing, ranges, settings.norm).only(varies | (rate > 0))
    if all(side.trusts_noise for side in sides):
        _warn_of_shared_noise(whole.parts.moments, pairing.bands)
    attrs = spectra_attrs(sides, pairing, settings, rebin) | whole.noise_attrs
    label = partial(spectra_dataset, pairing=pairing, ranges=ranges, attrs=attrs)
    if blocks is None:
        scatter = measure_scatter and measure_scatter(partial(corrected, pairing, sides))
        return label([whole], scatter=scatter)
    each = each_ranged(blocks, sides, pairing, ranges, settings.norm)
    if not settings.per_block:
        return label([whole], replicates=replicates_of(each, blocks, settings.norm))
    usable = [
        one.only(_usable(one, _varies(own, pairing), settings.norm))
        for one, own in zip(each, blocks.products, strict=True)
    ]
    return label(usable, blocks=with_exposure(blocks.coords, blocks.summaries[0]))


def _varies(measured: ChannelProducts, pairing: Pairing) -> Array:
    return np.asarray(np.any(measured.cross_spectrum(pairing.subjects, pairing.subjects), axis=0))


def _usable(block: Ranged, varies: Array, norm: Norm) -> Array:
    """The subjects of a block that have counts, as has their reference, and rates to divide by."""
    if norm != "abs":
        return (block.rate > 0) & (block.reference_rate > 0)
    return (varies | (block.rate > 0)) & block.parts.moments.reference_power.any(axis=-1)


def spectra_attrs(
    sides: Sequence[Side], pairing: Pairing, settings: Settings, rebin: float | None
) -> dict[str, Any]:
    """The attributes that say how a result was made."""
    own = sides[0]
    attrs = own.summary.facts | settings.attrs(len(pairing.bands))
    attrs["reference"] = pairing.description
    attrs["background_rate"] = float(np.sum(own.summary.rate - own.source_rate))
    if len(sides) > 1:
        attrs["reference_inputs"] = sides[1].summary.facts["inputs"]
    attrs["signal_corrected"] = int(any(s.counter and s.counter.model.signal for s in sides))
    if settings.remove_subject:
        attrs["remove_subject"] = 1
    if rebin is not None:
        attrs["rebin"] = float(rebin)
    return attrs


def _warn_of_shared_noise(moments: Moments, bands: Bands) -> None:
    if np.any(shared := shares_noise(moments)):
        warn(
            f"The band {bands.describe(int(np.argmax(shared)))} and the reference are more alike than "
            "any signal could make them. Either they hold some of the same photons, whose noise "
            "then stays in the cross-spectrum, or the noise is overestimated. Read disjoint bands "
            "together, and choose the reference from them with reference=(low, high)."
        )


def require_positive_rates(
    rate: Array, varies: Array, reference_rate: Array, bands: Bands, norm: Norm
) -> None:
    """Refuse a normalisation that would divide by a rate that is not above zero."""
    wrong = np.flatnonzero((rate <= 0) & varies)
    if norm != "abs" and (len(wrong) or reference_rate <= 0):
        band = f"the band {bands.describe(wrong[0])}" if len(wrong) else "the reference"
        mean = rate[wrong[0]] if len(wrong) else reference_rate
        raise ValueError(
            f"norm={norm!r} divides by mean source rates, and that of {band} is {mean:.4g} "
            'count/s. Use norm="abs", or wider bands.'
        )
