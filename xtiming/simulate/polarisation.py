"""Events of a polarimeter that watches a swinging polarisation angle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data.events import Events
from xtiming.data.observation import SIMULATION
from xtiming.data.public import stating
from xtiming.data.units import as_array
from xtiming.simulate.observe import Seed, draw_times, model_rates, time_grid
from xtiming.simulate.source import Source


def polarised_events(
    *,
    rate: Physical,
    power: Callable[[Array], Any],
    exposure: Physical,
    dt: Physical,
    rms: float = 0.1,
    modulation: float = 0.1,
    angle: Physical = 0.0,
    swing: Physical = 5.0,
    lag: Physical = 0.0,
    detectors: int = 3,
    seed: Seed = None,
) -> Events:
    """Simulate a source whose polarisation angle follows its flux.

    Modulation angles ψ are drawn from ``1 + modulation * cos(2 * (ψ - ψ0(t)))``. The events have
    the columns ``Q``, ``U`` and ``detector``, and energies spread evenly from 2 to 8 keV.

    Parameters
    ----------
    rate : float
        Count/s of all detectors together.
    power, rms, exposure, dt, seed
        The flux's variability, as for `Source` and `events`.
    modulation : float
        The polarisation degree times the instrument's modulation factor.
    angle, swing : float
        The mean of ψ0 and its rms, in degrees.
    lag : float
        Seconds by which ψ0 follows the flux.
    detectors : int
    """
    if not 0 <= modulation <= 1:
        raise ValueError(f"modulation must be from 0 to 1; got {modulation}.")
    mean, spread = (as_array(v, "deg", name) for v, name in ((angle, "angle"), (swing, "swing")))
    total, delay = as_array(rate, "1/s", "rate"), as_array(lag, "s", "lag")
    (bins, step), rng = time_grid(exposure, dt, float(total)), np.random.default_rng(seed)
    # The angle is a second "channel", of unit mean and rms, that follows the same driver.
    model = Source([0, 1, 2], [total, 1], power, rms=[rms, 1], lag=[0, delay])
    flux, follower = model_rates(model, bins, step, rng)
    time = np.sort(draw_times(rng.poisson(flux.clip(0) * step), step, rng))
    twice = rng.uniform(-np.pi, np.pi, len(time))
    # Moving a point of the uniform law by π where it fails this test gives the cosine law.
    twice += np.pi * (rng.uniform(0, 2, len(time)) > 1 + modulation * np.cos(twice))
    twice += 2 * np.radians(mean + spread * (follower[(time / step).astype(int)] - 1))
    columns = {
        "q": 2 * np.cos(twice),
        "u": 2 * np.sin(twice),
        "detector": rng.integers(detectors, size=len(time), dtype=np.int16),
    }
    result = Events(time, rng.uniform(2, 8, len(time)), [(0, bins * step)], columns=columns)
    return stating(result, mission=SIMULATION)
