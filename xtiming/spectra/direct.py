"""Spectra for one reference, straight from the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.data.axis import NO_AXIS
from xtiming.data.bands import Bands, numbered
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.data.units import as_range
from xtiming.fourier.grid import Ranges, wanted_ranges
from xtiming.fourier.schedule import accumulate
from xtiming.fourier.segments import Plan, plan_pass
from xtiming.fourier.summary import joined, summarise, to_abs
from xtiming.fourier.sums import ProductSums, ScatterSums
from xtiming.fourier.worker import RunningSums
from xtiming.io.inputs import DataLike, observations
from xtiming.spectra.assemble import assemble
from xtiming.spectra.matrix import rebin_used
from xtiming.spectra.noise import check_noise, grid_for
from xtiming.spectra.pairing import pair_channels
from xtiming.spectra.reference import (
    AnyReference,
    Reference,
    is_outside,
    reference_weights,
)
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import NoiseLike, Side, background_rates
from xtiming.stats.bias import Bias
from xtiming.stats.channels import Products
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.noise import FittedNoise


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
    errors: str = "energy",
    bias: str | Bias = "iterate",
    noise: NoiseLike = "auto",
    background: Physical = None,
    remove_subject: bool = False,
    by: str | None = None,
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
    other, its_noise = _as_reference(reference, noise) if is_outside(reference) else (None, noise)
    partners = [] if other is None else _partners(other, subjects)
    plan = plan_pass(subjects, segment, dt, bands, partners)
    models = [(noise, background_rates(background, len(plan.bands)))]
    if other is None:
        weights, description = reference_weights(reference, plan.bands)
    else:
        weights, description = np.r_[np.zeros(len(plan.bands)), 1], _description(partners)
        models.append((its_noise, background_rates(other.background, 1)))
    pairing = pair_channels(plan.bands, weights, description, remove_subject=remove_subject)
    ranges = wanted_ranges(rebin, frequencies, plan.stop, plan.segment)
    grid = grid_for(ranges, [model for model, _ in models], plan.stop)
    if errors == "empirical":
        if remove_subject:
            raise ValueError("remove_subject needs errors from a formula. Leave one of them out.")
        means, scatter, running = _with_scatter(plan, grid, ranges, weights)
    else:
        recipe = ProductSums(grid.edges, weights)
        running = accumulate(plan, recipe, "Use fewer bands, or a larger rebin.")
        means, scatter = running.sums.swapaxes(0, 1) * to_abs(plan, grid)[:, None, None], None
    return assemble(
        Products(pairing.sums, means[..., 2], means[..., :1] + 1j * means[..., 1:2]),
        [Side(summarise(plan, running, grid, at), *model) for at, model in enumerate(models)],
        pairing,
        ranges,
        settings,
        rebin=rebin_used(rebin, frequencies),
        scatter=None if scatter is None else scatter[: len(plan.bands)],
    )


def _with_scatter(
    plan: Plan, grid: Ranges, ranges: Ranges, weights: Array
) -> tuple[Array, Array, RunningSums]:
    """Mean products on `grid`, and the measured covariance of their means over `ranges`."""
    count = plan.n_segments
    if count < 2:
        raise ValueError('errors="empirical" needs two segments or more. Use a shorter segment.')
    every = Ranges.between(np.arange(grid.first[0], grid.stop[-1] + 1), plan.segment)
    running = accumulate(
        plan,
        ScatterSums(ProductSums(every.edges, weights)),
        'Use fewer bands, narrower frequencies or errors="frequency".',
    )
    sums = running.sums.swapaxes(0, 1)
    means, covariance = sums[:, :, 0] / count, sums[:, :, 1:]
    covariance /= count
    covariance -= means[..., :, None] * means[..., None, :]
    unit = to_abs(plan, every)[0] * count
    of_mean = every.average(covariance, ranges).swapaxes(0, 1) / ranges.count[:, None, None]
    return every.average(means, grid) * unit, of_mean * unit**2 / (count - 1), running


def _as_reference(reference: Any, noise: NoiseLike) -> tuple[Reference, NoiseLike]:
    """The other instrument, and its noise model."""
    other = reference if isinstance(reference, Reference) else Reference(reference)
    background_rates(other.background, 1)
    if other.noise is not None:
        check_noise(other.noise)
        return other, other.noise
    specific = isinstance(noise, DeadTime) and noise.total_rate is not None
    if specific or not isinstance(noise, str | DeadTime | FittedNoise):
        raise ValueError(
            "noise gives the levels or rate of the subject only. Give the reference its own: "
            "reference=xt.Reference(other, noise=...)."
        )
    return other, noise


def _partners(reference: Reference, subjects: list[Observation]) -> list[tuple[Observation, Bands]]:
    """The other instrument's data and single band, for each observation."""
    others = observations(reference.data, name="reference")
    if len(others) != len(subjects):
        raise ValueError(
            f"data holds {len(subjects)} observations and reference {len(others)}. Give one "
            "reference an observation, in the same order; read simultaneous detectors together."
        )
    for subject, other in zip(subjects, others, strict=True):
        if subject.shares_photons(other):
            raise ValueError(
                f"The reference shares photons, and so noise, with {subject.info.name}. For a "
                "reference from the same detector, give its range: reference=(low, high)."
            )
    return [_one_band(other, reference.band) for other in others]


def _one_band(other: Observation, band: Physical) -> tuple[Observation, Bands]:
    if isinstance(other, EventList):
        if band is None:
            return other.along(NO_AXIS), numbered(1)
        return other, other.bands_for(as_range(band, other.axis.label.unit, "Reference band"))
    assert isinstance(other, CurveSet)
    weights, _ = reference_weights(None if band is None else tuple(band), other.bands)
    summed = other.summed(weights[None])
    return summed, summed.bands


def _description(partners: list[tuple[Observation, Bands]]) -> str:
    names = joined(f"{o.info.mission} {o.info.instrument}".strip() for o, _ in partners)
    bands = partners[0][1]
    return (names or "another instrument") + (f", {bands.text()}" if bands.label.unit else "")
