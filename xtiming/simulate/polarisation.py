"""Simulate a polarimeter that watches a swinging polarisation angle."""

import numpy as np

from xtiming._typing import Array, NumberLike
from xtiming.data.event_list import EventList
from xtiming.data.units import as_array
from xtiming.simulate.observe import Seed, draw_rates, draw_times, simulated_events, time_grid
from xtiming.simulate.source import PowerShape, Source


def observe_polarised(
    *,
    rate: NumberLike,
    power: PowerShape,
    exposure: NumberLike,
    dt: NumberLike,
    rms: float,
    modulation: float,
    angle: NumberLike,
    swing: NumberLike,
    lag: NumberLike,
    detectors: int,
    seed: Seed,
) -> EventList:
    """Simulate the events. See `xtiming.simulate.polarised_events`."""
    if not 0 <= modulation <= 1:
        raise ValueError(f"modulation must be from 0 to 1; got {modulation}.")
    mean_angle = as_array(angle, "deg", "angle")
    angle_rms = as_array(swing, "deg", "swing")
    mean_rate = as_array(rate, "1/s", "rate")
    delay = as_array(lag, "s", "lag")
    n_bins, bin_width = time_grid(exposure, dt, float(mean_rate))
    rng = np.random.default_rng(seed)

    # The angle is simulated as a second channel, with a mean and an rms of one.
    source = Source([0, 1, 2], [mean_rate, 1], power, rms=[rms, 1], lag=[0, delay])
    flux, angle_signal = draw_rates(source, n_bins, bin_width, rng)
    counts = rng.poisson(flux.clip(0) * bin_width)
    time = np.sort(draw_times(counts, bin_width, rng))
    polarisation_angle = mean_angle + angle_rms * (angle_signal[(time / bin_width).astype(int)] - 1)

    # Draw 2ψ uniformly, and move the draws that fail this test by π. That gives the cosine law.
    two_psi = rng.uniform(-np.pi, np.pi, len(time))
    fails = rng.uniform(0, 2, len(time)) > 1 + modulation * np.cos(two_psi)
    two_psi += np.pi * fails
    two_psi += 2 * np.radians(polarisation_angle)

    columns: dict[str, Array] = {
        "q": 2 * np.cos(two_psi),
        "u": 2 * np.sin(two_psi),
        "detector": rng.integers(detectors, size=len(time), dtype=np.int16),
    }
    energy = rng.uniform(2, 8, len(time))
    return simulated_events(time, energy, exposure=n_bins * bin_width, columns=columns)
