"""Spectra for one reference, straight from the data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.fourier.grid import Ranges, wanted_ranges
from xtiming.fourier.schedule import accumulate
from xtiming.fourier.segments import Plan, plan_pass
from xtiming.fourier.summary import summarise, to_abs
from xtiming.fourier.sums import ProductSums, ScatterSums
from xtiming.io.inputs import DataLike, observations
from xtiming.spectra.arrays import pooled_summary
from xtiming.spectra.assemble import assemble
from xtiming.spectra.matrix_spectra import rebin_used
from xtiming.spectra.noise import grid_for
from xtiming.spectra.other_instrument import OtherInstrument
from xtiming.spectra.pairing import Pairing, pair_channels
from xtiming.spectra.reference import (
    AnyReference,
    is_outside,
    reference_weights,
)
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import NoiseLike, Side, background_rates, totals_for
from xtiming.spectra.unequal import warn_of_unequal_pass
from xtiming.stats.bias import Bias
from xtiming.stats.channels import Products


def cross_spectra(
    data: DataLike,
    *,
    segment: Physical,
    dt: Physical = None,
    bands: Physical = None,
    reference: AnyReference = None,
    rebin: float | None = None,
    frequencies: Physical = None,
    norm: str = "frac",
    errors: str | None = None,
    bias: str | Bias = "iterate",
    noise: NoiseLike = "auto",
    background: Physical = None,
    remove_subject: bool = False,
    by: str | None = None,
    detrend: str | None = None,
    flat: bool = False,
    lag_frequency: str = "mean",
) -> xr.Dataset:
    """Spectra for one reference, in time and memory that are linear in the channels.

    The result is that of ``cross_matrix(...).xt.spectra(...)``, whose arguments it shares. Every
    frequency range is exact. Two choices exist only here:

    Parameters
    ----------
    reference : optional
        Besides a range, ranges or weights, the data of another detector or instrument, or a
        `Reference` that gives those with a band, noise model and background.
    errors : str
        Besides the formulae, ``"empirical"``: the standard error over segments at each Fourier
        frequency, combined in quadrature over the range (Ingram 2019, section 5).
    """
    settings = Settings(norm, errors, bias, noise, background, remove_subject, flat, lag_frequency)
    subjects = observations(data, by)
    other = OtherInstrument.of(reference, noise, subjects) if is_outside(reference) else None
    plan = plan_pass(
        subjects, segment, dt, bands, [] if other is None else other.partners, detrend=detrend
    )
    models = [(noise, background_rates(background, len(plan.bands)))]
    if other is None:
        weights, description = reference_weights(reference, plan.bands)
    else:
        weights, description = np.r_[np.zeros(len(plan.bands)), other.weights], other.description
        models.append((other.noise, other.background))
    noises = [model for model, _ in models]
    totals = totals_for(noises, [len(rates) for _, rates in models])
    pairing = pair_channels(plan.bands, weights, description, totals, remove_subject=remove_subject)
    ranges = wanted_ranges(rebin, frequencies, plan.stop, plan.segment)
    if errors == "empirical" and plan.n_segments < 2:
        raise ValueError('errors="empirical" needs two segments or more. Use a shorter segment.')
    grid = grid_for(ranges, noises, plan.stop)
    recipe = ProductSums(grid.edges, pairing.sums)
    running = accumulate(plan, recipe, "Use fewer bands, or a larger rebin.")
    means = running.sums[0].T * to_abs(plan, grid)[0, :, None, None]  # (4, bin, channel, sum)
    sides = [
        Side(pooled_summary(summarise(plan, running, grid, at)), *model)
        for at, model in enumerate(models)
    ]
    warn_of_unequal_pass(plan, running, sides[0].summary)
    return assemble(
        Products(pairing.sums, means[2, ..., 0], means[0] + 1j * means[1]),
        sides,
        pairing,
        ranges,
        settings,
        rebin=rebin_used(rebin, frequencies),
        measure_scatter=partial(_scatter, plan, ranges) if errors == "empirical" else None,
    )


def _scatter(plan: Plan, ranges: Ranges, pairing_on: Callable[[Ranges], Pairing]) -> Array:
    """The measured covariance of the mean products, as (subject, range, 4, 4).

    It takes a pass of its own, since the maps can depend on the rates that the first one found.
    """
    first, stop, count = int(ranges.first.min()), int(ranges.stop.max()), plan.n_segments
    every = Ranges.between(np.arange(first, stop + 1), plan.segment)
    pairing = pairing_on(every)
    maps = pairing.subjects.applied, pairing.references.applied
    recipe = ScatterSums(first, stop, len(pairing.subjects), *maps)
    way_out = 'Use fewer bands, narrower frequencies or errors="frequency".'
    sums = accumulate(plan, recipe, way_out).sums[0]
    sums /= count
    means, covariance = sums[:, :, 0], sums[:, :, 1:]
    covariance -= means[..., :, None] * means[..., None, :]
    of_mean = every.average(covariance, ranges).swapaxes(0, 1) / ranges.count[:, None, None]
    return of_mean * (to_abs(plan, every)[0, 0] * count) ** 2 / (count - 1)
