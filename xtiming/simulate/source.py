"""A model source whose spectral-timing properties are known exactly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.data.bands import ENERGY, Bands, parse_bands
from xtiming.data.units import as_array
from xtiming.fourier.grid import Ranges
from xtiming.spectra import schema
from xtiming.spectra.result import estimate_of, whole_spectra
from xtiming.stats import shapes
from xtiming.stats.moments import Moments, amplitude_scale, positive
from xtiming.stats.quantities import Estimate

_UNITS = {"rate": "1/s", "background": "1/s", "rms": "", "lag": "s", "coherence": ""}


def lorentzian(frequency: Array, width: float, centre: float = 0.0) -> Array:
    """A Lorentzian of half-width `width`, whose integral over positive frequencies is one."""
    return shapes.lorentzian(frequency, centre, 2 * width)


@dataclass(frozen=True, eq=False)
class Source:
    """A source whose channels follow one Gaussian driver, each with its own lag and coherence.

    Channel n has the fractional power spectrum ``rms[n]**2 * power(f)``.

    Parameters
    ----------
    bands : array
        ``n + 1`` edges or ``n`` pairs in keV.
    rate : float, array or function of energy
        Mean source count/s in each channel.
    power : function of frequency
        The shape of the power spectrum, in 1/Hz. If its integral is one, as for `lorentzian`,
        `rms` is the total fractional rms.
    rms : float, array, or function of energy
    lag : float, array, or function of energy and frequency
        Seconds by which a channel arrives after the driver.
    coherence : float, array, or function of energy and frequency
        The share of a channel's power that follows the driver. The rest is the channel's own.
    background : float, array or function of energy
        Steady count/s added to each channel.
    lognormal : bool
        Make the rate the exponential of a Gaussian process, with the same mean and total rms. It
        then follows the rms–flux relation, and has the given spectra only to first order.
    plus : list of Source
        Components on the same bands that vary on their own, and whose rates add to this one's.
        ``first + second`` makes such a source.
    """

    bands: Physical
    rate: Physical
    power: Callable[[Array], Any]
    _: KW_ONLY
    rms: Physical = 0.2
    lag: Physical = 0.0
    coherence: Physical = 1.0
    background: Physical = 0.0
    lognormal: bool = False
    plus: Sequence[Source] = ()

    def __post_init__(self) -> None:
        if not callable(self.power):
            raise TypeError(
                "power must be a function of frequency, as in lambda f: 1 / (1 + f**2)."
            )
        for name in _UNITS:
            profile(self, name, np.ones(1))
        for other in self.plus:
            if not isinstance(other, Source) or not source_bands(other).matches(source_bands(self)):
                raise ValueError("Only a Source with the same bands can be added to a Source.")

    def __add__(self, other: Source) -> Source:
        return replace(self, plus=(*self.plus, other))

    def truth(self, spectra: xr.Dataset) -> xr.DataArray:
        """The true value of every quantity, for the bands, ranges and reference of `spectra`.

        It is exact for the `dt` of the simulation, but for leakage between frequencies, which
        matters if the power spectrum is steep or a lag is not far shorter than a segment.
        """
        whole = whole_spectra(spectra, "Source.truth")
        ranges, weights = schema.ranges_of(whole), whole["weight"].values
        removed = bool(whole.attrs.get("remove_subject"))
        rates = weights @ whole["rate"].values - removed * weights * whole["rate"].values
        if not np.allclose(rates, whole["reference_rate"].values):
            raise ValueError("truth needs spectra that hold all the channels of their reference.")
        every = Ranges.between(np.arange(ranges.first.min(), ranges.stop.max() + 1), ranges.segment)
        each = [
            amplitudes(one, every.frequency, power_shape(one, every.frequency))
            for one in components(self)
        ]
        driven, own = np.array([d for d, _ in each]), np.sum([o**2 for _, o in each], axis=0)
        shares = schema.bands_of(whole).overlap_fractions(source_bands(self))
        in_reference = weights @ shares - removed * weights[:, None] * shares
        subject, reference = shares @ driven, in_reference @ driven
        cross, power, reference_power = (
            every.average(values.T, ranges).T
            for values in (
                np.sum(subject.conj() * reference, axis=0) + (shares * in_reference) @ own,
                np.sum(np.abs(subject) ** 2, axis=0) + shares**2 @ own,
                np.sum(np.abs(reference) ** 2, axis=0) + in_reference**2 @ own,
            )
        )
        # The rates that the spectra were normalised with include any background left in them.
        rate, total = mean_rates(self, "rate"), mean_rates(self, "rate", "background")
        if not whole.attrs["background_rate"]:
            rate = total
        zero, norm = np.zeros(1), whole.attrs["norm"]
        scales = amplitude_scale(shares @ rate, norm), amplitude_scale(in_reference @ rate, norm)
        m = Moments(cross, power, reference_power, zero, zero, zero, zero).scaled(*scales)
        values = Estimate(m, zero, estimate_of(whole).frequency, ranges.bandwidth).values
        noisy_subject = m.power + 2 * shares @ total * scales[0] ** 2
        counted = weights**2 @ shares - removed * weights[:, None] ** 2 * shares
        noisy_reference = m.reference_power + 2 * counted @ total * scales[1] ** 2
        values["raw_coherence"] = m.modulus**2 / positive(noisy_subject * noisy_reference)
        true = np.stack([values[name] for name in whole["quantity"].values], axis=-1)
        result = whole["value"].copy(data=true).rename("truth")
        return result.squeeze([dim for dim in result.dims if dim not in spectra.dims])


def components(source: Source) -> list[Source]:
    """The source and all that were added to it, each to be taken without its `plus`."""
    return [source, *(one for other in source.plus for one in components(other))]


def mean_rates(source: Source, *names: str) -> Array:
    """The sum of those rates over all the components, as (channel, 1)."""
    return np.sum(
        [profile(one, n, np.ones(1)) for one in components(source) for n in names], axis=0
    )


def source_bands(source: Source) -> Bands:
    """The channels of a source."""
    return parse_bands(source.bands, ENERGY)


def profile(source: Source, name: str, frequency: Array, channels: slice = slice(None)) -> Array:
    """A property as (channel, frequency); the second axis may have length one."""
    value, energy = getattr(source, name), source_bands(source).centre[:, None]
    if callable(value):
        arguments = [energy[channels], frequency][: 2 if name in ("lag", "coherence") else 1]
        values = as_array(value(*arguments), _UNITS[name], name) + 0 * energy[channels]
    else:
        values = as_array(value, _UNITS[name], name)
        if values.shape not in ((), (len(energy),)):
            raise ValueError(
                f"{name} has shape {values.shape}. Give one number, {len(energy)} of them (one "
                "a channel), or a function."
            )
        values = (values.reshape(-1, 1) + 0 * energy)[channels]
    low, high = {"lag": (-np.inf, np.inf), "coherence": (0, 1)}.get(name, (0, np.inf))
    if not np.all(np.isfinite(values) & (values >= low) & (values <= high)):
        raise ValueError(f"{name} must be finite and between {low} and {high}.")
    return values


def power_shape(source: Source, frequency: Array) -> Array:
    """The source's `power`, checked."""
    power = as_array(source.power(frequency), "1/Hz", "power") + 0 * frequency
    if not np.all(np.isfinite(power) & (power >= 0)):
        raise ValueError("power must be finite and not negative at every Fourier frequency.")
    return power


def amplitudes(
    source: Source, frequency: Array, power: Array, channels: slice = slice(None)
) -> tuple[Array, Array]:
    """Absolute amplitudes (channel, frequency) of the driven part and of the channel's own."""
    rate, rms, lag, coherence = (
        profile(source, name, frequency, channels) for name in ("rate", "rms", "lag", "coherence")
    )
    size = rate * rms * np.sqrt(power)
    delay = np.exp(-2j * np.pi * frequency * lag)
    return size * np.sqrt(coherence) * delay, size * np.sqrt(1 - coherence)
