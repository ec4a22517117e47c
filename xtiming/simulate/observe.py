"""Observe a model source: draw light curves and events, with Poisson noise and dead time."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from xtiming._memory import require_memory
from xtiming._messages import check_choice, warn
from xtiming._typing import Array, BoolArray, ComplexArray, FloatArray, IntArray, NumberLike
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import SIMULATION
from xtiming.data.units import as_positive
from xtiming.io.gti import AnyObservation
from xtiming.noise.models import DeadTime
from xtiming.simulate.source import (
    Source,
    evaluate_power,
    evaluate_property,
    fourier_amplitudes,
    list_components,
    source_bands,
    total_rate,
)

Seed: TypeAlias = int | np.random.Generator | None

#: Warn if the model rate is negative in more than this fraction of a channel's bins.
_MAX_NEGATIVE_FRACTION = 2e-3


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Draw complex Gaussian numbers whose mean squared modulus is one."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def time_grid(exposure: NumberLike, dt: NumberLike, event_rate: float = 0.0) -> tuple[int, float]:
    """Return the number and width of the bins, after checking that all will fit in memory."""
    length = as_positive(exposure, "s", "exposure")
    bin_width = as_positive(dt, "s", "dt")
    n_bins = round(length / bin_width)
    if n_bins < 3:
        raise ValueError(
            f"exposure = {length:g} s must hold at least 3 bins of dt = {bin_width:g} s."
        )
    require_memory(128 * n_bins + 64 * event_rate * length, "The simulation", "Shorten it.")
    return n_bins, bin_width


def draw_rates(
    source: Source, n_bins: int, dt: float, rng: np.random.Generator, span: NumberLike | None = None
) -> Iterator[FloatArray]:
    """Yield each channel's rate without noise: the first `n_bins` of a simulation `span` s long."""
    n_simulated = n_bins if span is None else time_grid(span, dt)[0]
    if n_simulated < n_bins:
        raise ValueError(f"span = {span} is shorter than the exposure. Give more, or leave it out.")
    generators = [_timmer_koenig(part, n_simulated, dt, rng) for part in list_components(source)]
    for component_rates in zip(*generators, strict=True):
        yield np.sum([rate[:n_bins] for rate in component_rates], axis=0)


def _timmer_koenig(
    source: Source, n_bins: int, dt: float, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield each channel's rate for one component, by the method of Timmer & König (1995)."""
    from scipy.fft import irfft

    frequency = np.fft.rfftfreq(n_bins, dt)[1:]
    power = evaluate_power(source, frequency)
    driver = complex_normal(rng, len(frequency))
    mean_rates = evaluate_property(source, "rate", frequency)
    backgrounds = evaluate_property(source, "background", frequency)

    for channel, mean in enumerate(mean_rates):
        only_this = slice(channel, channel + 1)
        coherent, incoherent = fourier_amplitudes(source, frequency, power, only_this)
        transform = coherent[0] * driver
        if incoherent.any():
            transform += incoherent[0] * complex_normal(rng, len(frequency))
        variation = irfft(np.r_[0, transform], n_bins) * np.sqrt(n_bins / (2 * dt))

        variance = np.sum(np.abs(coherent) ** 2 + incoherent**2) / (n_bins * dt)
        if source.lognormal and variance > 0:
            # Exponentiate in such a way that the mean and the variance stay the same.
            log_variance = np.log1p(variance / mean**2)
            log_variation = variation * np.sqrt(log_variance / variance)
            variation = mean * np.expm1(log_variation - log_variance / 2)
        yield mean + backgrounds[channel] + variation


def _draw_counts(
    rates: Iterator[FloatArray], dt: float, rng: np.random.Generator
) -> Iterator[IntArray]:
    """Yield each channel's Poisson counts."""
    negative_fraction = 0.0
    for rate in rates:
        negative_fraction = max(negative_fraction, float(np.mean(rate < 0)))
        yield rng.poisson(rate.clip(0) * dt)
    if negative_fraction > _MAX_NEGATIVE_FRACTION:
        warn(
            f"The model rate is negative in {negative_fraction:.1%} of a channel's bins, and was "
            "set to zero there, so the true values are only approximate. Lower the rms, or make "
            "the source lognormal."
        )


def draw_times(counts: IntArray, dt: float, rng: np.random.Generator) -> FloatArray:
    """Draw a time for each count, far enough inside its bin that rounding cannot move it out."""
    bins = np.repeat(np.arange(len(counts)), counts)
    return (bins + rng.uniform(1e-6, 1 - 1e-6, len(bins))) * dt


def observe_lightcurves(
    source: Source,
    *,
    exposure: NumberLike,
    dt: NumberLike,
    noise: str,
    seed: Seed,
    span: NumberLike | None,
) -> CurveSet:
    """Simulate light curves. See `xtiming.simulate.lightcurves`."""
    n_bins, bin_width = time_grid(exposure, dt)
    rng = np.random.default_rng(seed)
    bands = source_bands(source)
    require_memory(8 * n_bins * len(bands), "The simulation", "Shorten it, or lengthen dt.")
    has_noise = check_choice(noise, ("poisson", "none"), "noise") == "poisson"

    rows = draw_rates(source, n_bins, bin_width, rng, span)
    if has_noise:
        rows = (counts / bin_width for counts in _draw_counts(rows, bin_width, rng))
    rate = np.empty((len(bands), n_bins))
    for channel, row in enumerate(rows):
        rate[channel] = row

    curves = CurveSet.from_arguments(
        rate=rate, dt=bin_width, bands=bands.pairs, time=None, error=None if has_noise else 0.0
    )
    return curves.with_metadata(mission=SIMULATION)


def observe_events(
    source: Source,
    *,
    exposure: NumberLike,
    dt: NumberLike,
    seed: Seed,
    dead_time: DeadTime | None = None,
    span: NumberLike | None = None,
) -> EventList:
    """Simulate events. See `xtiming.simulate.events`."""
    event_rate = total_rate(source, with_background=True).sum()
    n_bins, bin_width = time_grid(exposure, dt, event_rate)
    rng = np.random.default_rng(seed)
    # Times and energies get their own generator, so that the counts equal those of light curves.
    photon_rng = rng.spawn(1)[0]

    rates = draw_rates(source, n_bins, bin_width, rng, span)
    times = [
        draw_times(counts, bin_width, photon_rng) for counts in _draw_counts(rates, bin_width, rng)
    ]
    band_sizes = zip(source_bands(source).pairs, map(len, times), strict=True)
    energy = np.concatenate([photon_rng.uniform(low, high, n) for (low, high), n in band_sizes])
    time = np.concatenate(times)
    del times, band_sizes  # to free their memory
    n_incident = len(time)
    if n_incident == 0:
        raise ValueError("The simulation has no event. Raise the rate or the exposure.")

    order = np.argsort(time, kind="stable")  # this is fast, as each channel is nearly in order
    time = time[order]
    energy = energy[order]
    columns = {}
    if dead_time is not None:
        is_detected, detector = _apply_dead_time(time, dead_time, rng)
        time = time[is_detected]
        energy = energy[is_detected]
        columns["detector"] = detector[is_detected]

    events = simulated_events(time, energy, exposure=n_bins * bin_width, columns=columns)
    return events.with_metadata(dead_fraction=1 - len(time) / n_incident)


def with_date(observation: AnyObservation, mjd: float | None) -> AnyObservation:
    """Let a simulated observation start on this date."""
    if mjd is None:
        return observation
    day, fraction = divmod(as_positive(mjd, "d", "mjd"), 1)
    return observation.with_metadata(mjdref=(int(day), fraction), time_system="TT")


def simulated_events(
    time: FloatArray, energy: FloatArray, *, exposure: float, columns: dict[str, Array]
) -> EventList:
    """Make the observation of simulated photons, with good time from zero to `exposure`."""
    events = EventList.from_arrays(
        time=time, energy=energy, gti=[(0, exposure)], channel=None, columns=columns, clock=None
    )
    return events.with_metadata(mission=SIMULATION)


def _apply_dead_time(
    time: FloatArray, model: DeadTime, rng: np.random.Generator
) -> tuple[BoolArray, Array]:
    """Return whether each event is detected, and the detector that it reaches."""
    if model.vle_rate:
        raise ValueError("Very large events are not simulated. Leave vle_rate out of dead_time.")
    n_detectors = model.detectors or 1
    detector = rng.integers(n_detectors, size=len(time), dtype=np.int16)
    is_detected = np.zeros(len(time), bool)

    for number in range(n_detectors):
        rows = np.flatnonzero(detector == number)
        arrivals = time[rows]
        # An event that comes more than tau after the previous arrival is always detected.
        newly_detected = np.flatnonzero(np.diff(arrivals, prepend=-np.inf) >= model.tau)
        is_detected[rows[newly_detected]] = True
        if model.kind == "nonparalysable":
            # So is the first event that comes more than tau after a detected one.
            first_after_dead_time = np.searchsorted(arrivals, arrivals + model.tau)
            while len(newly_detected):
                following = first_after_dead_time[newly_detected]
                following = following[following < len(rows)]
                newly_detected = following[~is_detected[rows[following]]]
                is_detected[rows[newly_detected]] = True
    return is_detected, detector
