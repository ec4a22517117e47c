"""From mean products to spectra: the last steps, which both routes share."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.fourier.grid import Ranges
from xtiming.fourier.parts import cut_up
from xtiming.spectra.dead_time import corrected, with_counters
from xtiming.spectra.leakage import leaked_ranges, warn_of_leakage
from xtiming.spectra.noise import noise_of
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.result import spectra_dataset
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side
from xtiming.stats.channels import Products, moments_of
from xtiming.stats.moments import Moments
from xtiming.stats.parts import Parts
from xtiming.stats.sharing import shares_noise


def assemble(
    measured: Products,
    sides: Sequence[Side],
    pairing: Pairing,
    ranges: Ranges,
    settings: Settings,
    *,
    rebin: float | None,
    measure_scatter: Callable[[Callable[[Ranges], Pairing]], Array] | None = None,
) -> xr.Dataset:
    """Map the channels, subtract the noise, normalise and estimate.

    `measured` is in `abs`, on the grid of the sides' summaries. For empirical errors,
    `measure_scatter` gets a function that gives the final pairing on any narrow bins.
    """
    own, summary = sides[0], sides[0].summary
    if not measured.among_sums[:, 0, 0].any():
        raise ValueError(
            f"The reference ({pairing.description}) is empty: it holds no counts, or none that "
            "vary, in the segments used. Choose a reference with counts."
        )
    rates = np.concatenate([side.source_rate for side in sides])
    rate, reference_rate = pairing.subjects.applied(rates), pairing.references.applied(rates)
    cut = cut_up(ranges, summary.grid, summary.facts["n_segments"])
    averaged = measured.each(lambda values: summary.grid.average(values, cut.parts))
    varies = np.any(averaged.paired(pairing.subjects, pairing.subjects), axis=0)
    _require_positive_rates(rate, varies, pairing.sums[0] @ rates, pairing.bands, settings.norm)
    sides = with_counters(sides, measured)
    warn_of_leakage(leaked_ranges(measured, sides, ranges))
    final = corrected(pairing, sides, cut.parts)
    noise, of_noise = noise_of(sides, measured, cut, settings.norm)
    n = summary.facts["n_segments"] * cut.parts.count
    moments = moments_of(averaged, noise, final.subjects, final.references, n)
    moments = moments.scaled(np.where(varies | (rate > 0), 1, np.nan)[:, None], np.ones(1))  # empty
    if all(side.trusts_noise for side in sides):
        _warn_of_shared_noise(moments, pairing.bands)
    attrs = summary.facts | settings.attrs(len(pairing.bands))
    attrs |= {"reference": pairing.description} | of_noise
    attrs["background_rate"] = float(np.sum(summary.rate - own.source_rate))
    if len(sides) > 1:
        attrs["reference_inputs"] = sides[1].summary.facts["inputs"]
    attrs["signal_corrected"] = int(any(s.counter and s.counter.model.signal for s in sides))
    if settings.remove_subject:
        attrs["remove_subject"] = 1
    if rebin is not None:
        attrs["rebin"] = float(rebin)
    return spectra_dataset(
        Parts(moments, cut.parts.frequency, cut.first, summary.facts["noise_spread"]),
        pairing.bands,
        ranges,
        rate=rate,
        reference_rate=reference_rate.squeeze(),
        weights=pairing.weights,
        scatter=None
        if measure_scatter is None
        else measure_scatter(partial(corrected, pairing, sides)),
        attrs=attrs,
    )


def _warn_of_shared_noise(moments: Moments, bands: Bands) -> None:
    if np.any(shared := shares_noise(moments)):
        warn(
            f"The band {bands.text(int(np.argmax(shared)))} and the reference are more alike than "
            "any signal could make them. Either they hold some of the same photons, whose noise "
            "then stays in the cross-spectrum, or the noise is overestimated. Read disjoint bands "
            "together, and choose the reference from them with reference=(low, high)."
        )


def _require_positive_rates(
    rate: Array, varies: Array, reference_rate: Array, bands: Bands, norm: str
) -> None:
    wrong = np.flatnonzero((rate <= 0) & varies)
    if norm != "abs" and (len(wrong) or reference_rate <= 0):
        band = f"the band {bands.text(wrong[0])}" if len(wrong) else "the reference"
        mean = rate[wrong[0]] if len(wrong) else reference_rate
        raise ValueError(
            f"norm={norm!r} divides by mean source rates, and that of {band} is {mean:.4g} "
            'count/s. Use norm="abs", or wider bands.'
        )
