"""Observe a model source: light curves and events, with counting noise and dead time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from xtiming._memory import require_memory
from xtiming._messages import check_choice, warn
from xtiming._typing import Array, Physical
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
from xtiming.data.observation import SIMULATION
from xtiming.data.public import stating
from xtiming.data.units import as_positive
from xtiming.simulate.source import (
    Source,
    amplitudes,
    components,
    mean_rates,
    power_shape,
    profile,
    source_bands,
)
from xtiming.stats.deadtime import DeadTime

Seed: TypeAlias = int | np.random.Generator | None
_MOST_CLIPPED = 2e-3


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Complex Gaussian numbers whose mean squared modulus is one."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def time_grid(exposure: Physical, dt: Physical, event_rate: float = 0.0) -> tuple[int, float]:
    """The number and width of the bins, if they and the events fit in memory."""
    length, step = as_positive(exposure, "s", "exposure"), as_positive(dt, "s", "dt")
    if (bins := round(length / step)) < 3:
        raise ValueError(f"exposure = {length:g} s must hold at least 3 bins of dt = {step:g} s.")
    require_memory(128 * bins + 64 * event_rate * length, "The simulation", "Shorten it.")
    return bins, step


def draw_times(counts: Array, dt: float, rng: np.random.Generator) -> Array:
    """Times inside each bin, clear of its edges by more than rounding."""
    bins = np.repeat(np.arange(len(counts)), counts)
    return (bins + rng.uniform(1e-6, 1 - 1e-6, len(bins))) * dt


def model_rates(
    source: Source, bins: int, dt: float, rng: np.random.Generator, span: Physical = None
) -> Iterator[Array]:
    """Each channel's noise-free rate: the first `bins` of a simulation `span` seconds long."""
    every = bins if span is None else time_grid(span, dt)[0]
    if every < bins:
        raise ValueError(f"span = {span} is shorter than the exposure. Give more, or leave it out.")
    each = [_component_rates(one, every, dt, rng) for one in components(source)]
    return (np.sum([rate[:bins] for rate in rates], axis=0) for rates in zip(*each, strict=True))


def _component_rates(
    source: Source, bins: int, dt: float, rng: np.random.Generator
) -> Iterator[Array]:
    """By the method of Timmer & König (1995)."""
    from scipy.fft import irfft

    frequency = np.fft.rfftfreq(bins, dt)[1:]
    power, driver = power_shape(source, frequency), complex_normal(rng, len(frequency))
    means, steady = (profile(source, name, frequency) for name in ("rate", "background"))
    for channel, mean in enumerate(means):
        driven, own = amplitudes(source, frequency, power, slice(channel, channel + 1))
        transform = driven[0] * driver
        if own.any():
            transform += own[0] * complex_normal(rng, len(frequency))
        change = irfft(np.r_[0, transform], bins) * np.sqrt(bins / (2 * dt))
        variance = np.sum(np.abs(driven) ** 2 + own**2) / (bins * dt)
        if source.lognormal and variance > 0:
            of_logarithm = np.log1p(variance / mean**2)
            change = mean * np.expm1(change * np.sqrt(of_logarithm / variance) - of_logarithm / 2)
        yield mean + steady[channel] + change


def _counts(rates: Iterator[Array], dt: float, rng: np.random.Generator) -> Iterator[Array]:
    """Each channel's Poisson counts."""
    clipped = 0.0
    for rate in rates:
        clipped = max(clipped, float(np.mean(rate < 0)))
        yield rng.poisson(rate.clip(0) * dt)
    if clipped > _MOST_CLIPPED:
        warn(
            f"The model rate is negative in {clipped:.1%} of a channel's bins, and was set to zero "
            "there, so the true values are only approximate. Lower the rms, or make it lognormal."
        )


def lightcurves(
    source: Source,
    *,
    exposure: Physical,
    dt: Physical,
    noise: str = "poisson",
    seed: Seed = None,
    span: Physical = None,
) -> LightCurves:
    """Simulate light curves of a `Source`.

    Parameters
    ----------
    exposure, dt : float
        Length and bin width in seconds.
    noise : {"poisson", "none"}
        Whether to draw counts. Noise-free curves get errors of zero.
    seed : int or numpy.random.Generator, optional
        With the same seed, `events` gives the same counts.
    span : float, optional
        Cut the exposure from a simulation this many seconds long, so that it holds red noise from
        beyond its ends. By default the rate is periodic over the exposure.
    """
    (bins, step), rng = time_grid(exposure, dt), np.random.default_rng(seed)
    pairs = source_bands(source).pairs
    require_memory(8 * bins * len(pairs), "The simulation", "Shorten it, or lengthen dt.")
    counted = check_choice(noise, ("poisson", "none"), "noise") == "poisson"
    rate = np.empty((len(pairs), bins))
    rates = model_rates(source, bins, step, rng, span)
    for channel, row in enumerate(_counts(rates, step, rng) if counted else rates):
        rate[channel] = row / step if counted else row
    curves = LightCurves(rate, step, pairs, error=None if counted else 0.0)
    return stating(curves, mission=SIMULATION)


def events(
    source: Source,
    *,
    exposure: Physical,
    dt: Physical,
    dead_time: DeadTime | None = None,
    seed: Seed = None,
    span: Physical = None,
) -> Events:
    """Simulate the events of a `Source`.

    Parameters
    ----------
    exposure : float
        Length in seconds.
    dt : float
        The rate is constant over this many seconds. Analyse with the same `dt` for
        `Source.truth` to hold up to the Nyquist frequency.
    dead_time : DeadTime, optional
        Events are shared at random among its detectors, and those that fall in a dead time are
        lost. The ``detector`` column says which detector saw each event.
    seed : int or numpy.random.Generator, optional
    span : float, optional
        As for `lightcurves`.
    """
    rate = mean_rates(source, "rate", "background").sum()
    (bins, step), rng = time_grid(exposure, dt, rate), np.random.default_rng(seed)
    photons = rng.spawn(1)[0]  # leaves the counts the same as those of `lightcurves`
    rates = model_rates(source, bins, step, rng, span)
    times = [draw_times(counts, step, photons) for counts in _counts(rates, step, rng)]
    edges = zip(source_bands(source).pairs, times, strict=True)
    energy = np.concatenate([photons.uniform(low, high, len(own)) for (low, high), own in edges])
    time = np.concatenate(times)
    del times, edges
    if not len(time):
        raise ValueError("The simulation has no event. Raise the rate or the exposure.")
    order = np.argsort(time, kind="stable")  # fast, as each channel is nearly in order
    time, energy, columns = time[order], energy[order], {}
    if dead_time is not None:
        kept, detector = _recorded(time, dead_time, rng)
        time, energy, columns = time[kept], energy[kept], {"detector": detector[kept]}
    result = Events(time, energy, [(0, bins * step)], columns=columns)
    lost = 1 - len(time) / len(order)
    return stating(result, mission=SIMULATION, dead_fraction=lost)


def _recorded(time: Array, model: DeadTime, rng: np.random.Generator) -> tuple[Array, Array]:
    """Which events survive the dead time, and the detector of each."""
    if model.vle_rate:
        raise ValueError("Very large events are not simulated. Leave vle_rate out of dead_time.")
    detector = rng.integers(model.detectors or 1, size=len(time), dtype=np.int16)
    kept = np.zeros(len(time), bool)
    for number in range(model.detectors or 1):
        rows = np.flatnonzero(detector == number)
        # An event more than tau after the one before it is always recorded.
        found = np.flatnonzero(np.diff(time[rows], prepend=-np.inf) >= model.tau)
        kept[rows[found]] = True
        if model.kind == "nonparalysable":  # so is the first to come tau after a recorded one
            following = np.searchsorted(time[rows], time[rows] + model.tau)
            while len(found):
                found = following[found]
                found = found[found < len(rows)]
                found = found[~kept[rows[found]]]
                kept[rows[found]] = True
    return kept, detector
