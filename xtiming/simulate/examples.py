"""The example observation."""

from typing import Any

import numpy as np

from xtiming._typing import Array
from xtiming.data.events import Events
from xtiming.data.public import stating
from xtiming.simulate.observe import events
from xtiming.simulate.source import Source, lorentzian

#: Arguments of `cross_matrix` that suit the example.
EXAMPLE_SETTINGS: dict[str, Any] = {
    "segment": 32,
    "dt": 1 / 128,
    "bands": np.geomspace(0.5, 10, 25),
}


def _iron_line(energy: Array) -> Array:
    return np.exp(-0.5 * ((energy - 6.4) / 0.55) ** 2)


def _disc(energy: Array) -> Array:
    return np.exp(-(energy - 0.5) / 0.35)


def _power(frequency: Array) -> Array:
    qpo = 0.08 * lorentzian(frequency, 0.12, centre=1.1)
    return 0.4 * lorentzian(frequency, 0.35) + qpo + 0.52 * lorentzian(frequency, 4.5)


def _lag(energy: Array, frequency: Array) -> Array:
    """Hard photons trail by a log-linear lag at low frequency; reflected ones at high."""
    propagation = 0.035 * np.log(energy / 2) * frequency**-0.7 / (1 + (frequency / 1.3) ** 3)
    echo = 5e-3 * _disc(energy) + 4e-3 * _iron_line(energy)
    return propagation + echo / (1 + (frequency / 25) ** 2)


def _coherence(energy: Array, frequency: Array) -> Array:
    return 0.98 - 0.2 * _disc(energy) / (1 + (frequency / 0.5) ** 2)


def example_source() -> Source:
    """The model behind `xtiming.example`, whose `truth` gives the true values."""
    edges = np.geomspace(0.5, 10, 25)
    energy = (edges[:-1] + edges[1:]) / 2
    shape = energy**-0.45 * np.exp(-0.3 / energy**2) * (1 + 0.35 * _iron_line(energy))
    return Source(
        edges,
        5000 * shape / shape.sum(),
        _power,
        rms=0.3 * (1 - 0.3 * _disc(energy)) * (1 - 0.12 * _iron_line(energy)),
        lag=_lag,
        coherence=_coherence,
    )


def example(seed: int = 0) -> Events:
    """A simulated black hole in the hard state: 1,024 s at 5,000 count/s, from 0.5 to 10 keV.

    Hard photons lag below 1 Hz. Above 2 Hz, soft photons and the iron line at 6.4 keV lag by a
    few ms. Analyse it with ``segment=32``, ``dt=1/128`` and ``bands=np.geomspace(0.5, 10, 25)``.
    """
    result = events(example_source(), exposure=1024, dt=1 / 128, seed=seed)
    return stating(result, target="Simulated hard-state black hole")
