"""The example observation: a black hole in the hard state."""

from typing import Any

import numpy as np

from xtiming._typing import FloatArray
from xtiming.data.event_list import EventList
from xtiming.simulate.observe import observe_events
from xtiming.simulate.source import Source, lorentzian

#: Arguments of `cross_matrix` that suit the example.
EXAMPLE_SETTINGS: dict[str, Any] = {
    "segment": 32,
    "dt": 1 / 128,
    "bands": np.geomspace(0.5, 10, 25),
}


def _iron_line(energy: FloatArray) -> FloatArray:
    return np.exp(-0.5 * ((energy - 6.4) / 0.55) ** 2)


def _disc(energy: FloatArray) -> FloatArray:
    return np.exp(-(energy - 0.5) / 0.35)


def _power(frequency: FloatArray) -> FloatArray:
    slow_noise = 0.4 * lorentzian(frequency, 0.35)
    qpo = 0.08 * lorentzian(frequency, 0.12, centre=1.1)
    fast_noise = 0.52 * lorentzian(frequency, 4.5)
    return slow_noise + qpo + fast_noise


def _lag(energy: FloatArray, frequency: FloatArray) -> FloatArray:
    """Return a log-linear hard lag at low frequencies, plus a reverberation lag."""
    propagation = 0.035 * np.log(energy / 2) * frequency**-0.7 / (1 + (frequency / 1.3) ** 3)
    reverberation = 5e-3 * _disc(energy) + 4e-3 * _iron_line(energy)
    return propagation + reverberation / (1 + (frequency / 25) ** 2)


def _coherence(energy: FloatArray, frequency: FloatArray) -> FloatArray:
    return 0.98 - 0.2 * _disc(energy) / (1 + (frequency / 0.5) ** 2)


def example_source() -> Source:
    """Return the model behind `xtiming.example`. Its `truth` gives the true values.

    Examples
    --------
    >>> source = xt.simulate.example_source()
    >>> round(source.rate.sum())
    5000
    """
    edges = np.geomspace(0.5, 10, 25)
    energy = (edges[:-1] + edges[1:]) / 2
    spectrum = energy**-0.45 * np.exp(-0.3 / energy**2) * (1 + 0.35 * _iron_line(energy))
    return Source(
        bands=edges,
        rate=5000 * spectrum / spectrum.sum(),
        power=_power,
        rms=0.3 * (1 - 0.3 * _disc(energy)) * (1 - 0.12 * _iron_line(energy)),
        lag=_lag,
        coherence=_coherence,
    )


def observe_example(seed: int) -> EventList:
    """Simulate the events of `xtiming.example`."""
    events = observe_events(example_source(), exposure=1024, dt=1 / 128, seed=seed)
    return events.with_metadata(target="Simulated hard-state black hole")
