"""A model source whose spectral-timing properties are known exactly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, TypeAlias, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._typing import (
    Axis,
    ComplexArray,
    FloatArray,
    Norm,
    NumberLike,
    NumbersLike,
    RangesLike,
)
from xtiming.data.bands import ENERGY, Bands, parse_bands
from xtiming.data.units import as_array
from xtiming.fit import shapes
from xtiming.simulate.predict import predict_spectra
from xtiming.spectra.dataset import read_bands, read_ranges
from xtiming.spectra.error_bars import load_spectra, read_estimate
from xtiming.spectra.prepare import Settings
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.moments import Moments, amplitude_scale
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate

#: A function that takes frequencies in Hz, and returns the power at each.
PowerShape: TypeAlias = Callable[[FloatArray], Any]
#: One number, one number per channel, or a function of energy.
PerChannel: TypeAlias = NumbersLike | Callable[[FloatArray], Any]
#: One number, one number per channel, or a function of energy and frequency.
PerChannelAndFrequency: TypeAlias = NumbersLike | Callable[[FloatArray, FloatArray], Any]

#: The unit, and the lowest and highest value, of each property of a source.
_PROPERTIES = {
    "rate": ("1/s", 0, np.inf),
    "background": ("1/s", 0, np.inf),
    "rms": ("", 0, np.inf),
    "lag": ("s", -np.inf, np.inf),
    "coherence": ("", 0, 1),
}
_DEPEND_ON_FREQUENCY = ("lag", "coherence")
_ANY_FREQUENCY = np.ones(1)


def lorentzian(frequency: FloatArray, width: float, centre: float = 0.0) -> FloatArray:
    """Return a Lorentzian whose integral over positive frequencies is one.

    `width` is the half width at half maximum, in Hz. Note that `xtiming.Lorentzian`, the model for
    fits, takes the full width.

    Examples
    --------
    >>> peak, half = xt.simulate.lorentzian(np.array([4.0, 4.5]), width=0.5, centre=4)
    >>> print(half / peak)
    0.5
    """
    return shapes.lorentzian(frequency, centre, 2 * width)


@dataclass(frozen=True, eq=False)
class Source:
    """A source whose channels follow one Gaussian signal, each with its own lag and coherence.

    Channel n has the fractional power spectrum ``rms[n]**2 * power(f)``.

    Parameters
    ----------
    bands : array
        ``n + 1`` edges or ``n`` pairs in keV.
    rate : float, array or function of energy
        The mean source count/s in each channel.
    power : function of frequency
        The shape of the power spectrum, in 1/Hz. If its integral is one, as for `lorentzian`,
        then `rms` is the total fractional rms.
    rms : float, array, or function of energy
        The fractional rms of each channel.
    lag : float, array, or function of energy and frequency
        Seconds by which a channel arrives after the common signal.
    coherence : float, array, or function of energy and frequency
        The fraction of a channel's power that follows the common signal. The remainder is
        independent of all other channels.
    background : float, array or function of energy
        A steady count/s that is added to each channel.
    lognormal : bool
        Make the rate the exponential of a Gaussian process, with the same mean and total rms. It
        then follows the rms–flux relation, and has the given spectra only to first order.
    plus : list of Source
        Independent components on the same bands, whose rates are added to this one's.
        ``first + second`` makes such a source.

    Examples
    --------
    A QPO at 4 Hz, in which the hard band lags by 10 ms:

    >>> source = xt.simulate.Source(
    ...     bands=[0.5, 2, 10],
    ...     rate=[800, 400],
    ...     power=lambda f: xt.simulate.lorentzian(f, width=0.25, centre=4),
    ...     lag=[0, 0.01],
    ... )
    >>> curves = xt.simulate.lightcurves(source, exposure=256, dt=1 / 64, seed=0)
    """

    bands: RangesLike
    rate: PerChannel
    power: PowerShape
    _: KW_ONLY
    rms: PerChannel = 0.2
    lag: PerChannelAndFrequency = 0.0
    coherence: PerChannelAndFrequency = 1.0
    background: PerChannel = 0.0
    lognormal: bool = False
    plus: Sequence[Source] = ()

    def __post_init__(self) -> None:
        if not callable(self.power):
            raise TypeError(
                "power must be a function of frequency, as in lambda f: 1 / (1 + f**2)."
            )
        for name in _PROPERTIES:
            evaluate_property(self, name, _ANY_FREQUENCY)  # this raises if it is invalid
        for other in self.plus:
            if not isinstance(other, Source) or not source_bands(other).matches(source_bands(self)):
                raise ValueError("Only a Source with the same bands can be added to a Source.")

    def __add__(self, other: Source) -> Source:
        return replace(self, plus=(*self.plus, other))

    def truth(self, spectra: xr.Dataset) -> xr.DataArray:
        """Return the true value of every quantity, for the bands and ranges of `spectra`.

        The values are exact for the `dt` of the simulation, apart from leakage between frequencies.
        That matters if the power spectrum is steep, or if a lag is not far shorter than a segment.

        Examples
        --------
        >>> bands = np.geomspace(0.5, 10, 25)
        >>> spectra = xt.cross_spectra(
        ...     xt.example(), segment=32, dt=1 / 128, bands=bands, frequencies=(4, 16)
        ... )
        >>> truth = xt.simulate.example_source().truth(spectra)
        >>> sigmas = ((spectra.value - truth) / spectra.error).sel(quantity="time_lag")
        >>> bool(abs(sigmas).max() < 3)
        True
        """
        full = load_spectra(spectra, "Source.truth")
        values = _true_values(self, full)
        stacked = np.stack([values[name] for name in full["quantity"].values], axis=-1)
        truth = full["value"].copy(data=stacked).rename("truth")
        return truth.squeeze([dim for dim in truth.dims if dim not in spectra.dims])

    def predict(
        self,
        *,
        exposure: NumbersLike,
        segment: NumberLike,
        dt: NumberLike,
        reference: ReferenceLike | None = None,
        frequencies: RangesLike | None = None,
        rebin: float | None = None,
        norm: Norm = "frac",
        errors: Axis | None = None,
    ) -> xr.Dataset:
        """Return the spectra that an observation would give: true values with predicted errors.

        No simulation is run. The result can be plotted and tabulated like any spectra. A point that
        would not be detected at 3σ has the flag for a weak signal. Its real error bar would vary
        much from one observation to the next, and be about 20% larger than the prediction.

        Leakage and dead time are left out. As in `xtiming.cross_spectra` without ``background=``,
        fractional values are relative to the rate of the source plus its background.

        Parameters
        ----------
        exposure : float or list of float
            The seconds of good time. If it has gaps, give the length of each stretch, as in
            ``[1200] * 30`` for thirty orbits. Only whole segments in each stretch count.
        errors : {"energy", "frequency"}, optional
            The axis along which the errors hold.
        segment, dt, reference, frequencies, rebin, norm
            As for `xtiming.cross_spectra`.

        Examples
        --------
        >>> source = xt.simulate.example_source()
        >>> planned = source.predict(exposure=[1200] * 10, segment=32, dt=1 / 128)
        >>> planned.attrs["exposure"]
        11840.0
        >>> figure = planned.xt.figure("time_lag", frequency=8, time_unit="ms")
        """
        if errors is not None:
            check_choice(errors, get_args(Axis), "errors")
        if any(component.lognormal for component in list_components(self)):
            warn("The errors are predicted for a Gaussian source. A lognormal one has larger ones.")
        return predict_spectra(
            partial(_mean_spectra, self),
            source_bands(self),
            total_rate(self, with_background=True)[:, 0],
            Settings(norm=norm, errors=errors, bias="none"),
            exposure=exposure,
            segment=segment,
            dt=dt,
            reference=reference,
            frequencies=frequencies,
            rebin=rebin,
        )


def _mean_spectra(
    source: Source, frequency: FloatArray, in_subject: FloatArray, in_reference: FloatArray
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Return G, P_s and P_r in `abs` and without noise, as (subject, frequency).

    The last two arguments hold the part of each channel in each subject, and in its reference.
    """
    G: Any = 0.0
    P_s: Any = 0.0
    P_r: Any = 0.0
    for component in list_components(source):
        power = evaluate_power(component, frequency)
        coherent, incoherent = fourier_amplitudes(component, frequency, power)
        S = in_subject @ coherent
        R = in_reference @ coherent
        G += S.conj() * R + (in_subject * in_reference) @ incoherent**2
        P_s += np.abs(S) ** 2 + in_subject**2 @ incoherent**2
        P_r += np.abs(R) ** 2 + in_reference**2 @ incoherent**2
    return G, P_s, P_r


def _true_values(source: Source, spectra: xr.Dataset) -> dict[str, FloatArray]:
    ranges = read_ranges(spectra)
    norm = spectra.attrs["norm"]

    # Row n of `weights` is the reference of subject n.
    weights = np.tile(spectra["weight"].values, (spectra.sizes["channel"], 1))
    if spectra.attrs.get("remove_subject"):
        np.fill_diagonal(weights, 0)
    if not np.allclose(weights @ spectra["rate"].values, spectra["reference_rate"].values):
        raise ValueError("truth needs spectra that hold all the channels of their reference.")
    # The part of each of the source's channels in each subject, and in each reference.
    in_subject = read_bands(spectra).overlap_fractions(source_bands(source))
    in_reference = weights @ in_subject

    def mean_spectra(frequency: FloatArray) -> ComplexArray:
        spectra = np.broadcast_arrays(*_mean_spectra(source, frequency, in_subject, in_reference))
        return np.array(spectra).T

    G, P_s, P_r = ranges.average_function(mean_spectra, int(ranges.n_harmonics.max()) + 1).T

    zero = np.zeros(1)
    moments = Moments(
        raw_cross=G,
        power=P_s.real,
        reference_power=P_r.real,
        cross_noise=zero,
        noise=zero,
        reference_noise=zero,
        n=zero,
    )
    # The spectra were normalised by rates that include the background, unless it was given.
    rate = total_rate(source, with_background=not spectra.attrs["background_rate"])
    subject_scale = amplitude_scale(in_subject @ rate, norm)
    reference_scale = amplitude_scale(in_reference @ rate, norm)
    moments = moments.scale_amplitudes(subject_scale, reference_scale)
    values = Estimate(
        moments=moments,
        b2=zero,
        frequency=read_estimate(spectra).frequency,
        bandwidth=ranges.bandwidth,
    ).values

    # The raw coherence is the only quantity that depends on the Poisson noise.
    poisson_noise = 2 * in_subject @ total_rate(source, with_background=True)
    noisy_subject = moments.power + poisson_noise * subject_scale**2
    noisy_reference = moments.reference_power + weights**2 @ poisson_noise * reference_scale**2
    values["raw_coherence"] = moments.modulus**2 / nan_unless_positive(
        noisy_subject * noisy_reference
    )
    return values


def list_components(source: Source) -> list[Source]:
    """Return the source and all that were added to it. Ignore the `plus` of each."""
    components = [source]
    for other in source.plus:
        components += list_components(other)
    return components


def total_rate(source: Source, *, with_background: bool) -> FloatArray:
    """Return the mean rate of all the components together, as (channel, 1)."""
    names = ("rate", "background") if with_background else ("rate",)
    rates = [
        evaluate_property(component, name, _ANY_FREQUENCY)
        for component in list_components(source)
        for name in names
    ]
    return np.sum(rates, axis=0)


def source_bands(source: Source) -> Bands:
    """Return the channels of a source."""
    return parse_bands(source.bands, ENERGY)


def evaluate_property(
    source: Source, name: str, frequency: FloatArray, channels: slice = slice(None)
) -> FloatArray:
    """Return the rate, rms, lag or the like as (channel, frequency), or as (channel, 1)."""
    unit, lowest, highest = _PROPERTIES[name]
    given = getattr(source, name)
    energy = source_bands(source).centre[:, None]
    if callable(given):
        energy = energy[channels]
        result = given(energy, frequency) if name in _DEPEND_ON_FREQUENCY else given(energy)
        values = as_array(result, unit, name) + np.zeros_like(energy)
    else:
        values = as_array(given, unit, name)
        if values.shape not in ((), (len(energy),)):
            raise ValueError(
                f"{name} has shape {values.shape}. Give one number, {len(energy)} of them (one "
                "per channel), or a function."
            )
        values = np.broadcast_to(values.reshape(-1, 1), energy.shape)[channels]
    if not np.all(np.isfinite(values) & (values >= lowest) & (values <= highest)):
        raise ValueError(f"{name} must be finite and between {lowest} and {highest}.")
    return values


def evaluate_power(source: Source, frequency: FloatArray) -> FloatArray:
    """Return the source's `power` at each frequency, after checking it."""
    power = as_array(source.power(frequency), "1/Hz", "power") + np.zeros_like(frequency)
    if not np.all(np.isfinite(power) & (power >= 0)):
        raise ValueError("power must be finite and not negative at every Fourier frequency.")
    return power


def fourier_amplitudes(
    source: Source, frequency: FloatArray, power: FloatArray, channels: slice = slice(None)
) -> tuple[ComplexArray, FloatArray]:
    """Return the coherent and the incoherent amplitudes in `abs`, as (channel, frequency)."""
    rate = evaluate_property(source, "rate", frequency, channels)
    rms = evaluate_property(source, "rms", frequency, channels)
    lag = evaluate_property(source, "lag", frequency, channels)
    coherence = evaluate_property(source, "coherence", frequency, channels)
    amplitude = rate * rms * np.sqrt(power)
    delay = np.exp(-2j * np.pi * frequency * lag)
    return amplitude * np.sqrt(coherence) * delay, amplitude * np.sqrt(1 - coherence)
