"""Simulations whose true values are known.

Describe a source with `Source`, observe it with `events` or `lightcurves`, and compare your results
with `Source.truth`.
"""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from xtiming._observed import unwrap, wrap
from xtiming._typing import NumberLike, PathLike
from xtiming.events import Events
from xtiming.lightcurves import LightCurves
from xtiming.noise.models import DeadTime
from xtiming.simulate.examples import example_source, observe_example
from xtiming.simulate.experiment import paper_experiment
from xtiming.simulate.files import write_curve_file, write_event_file, write_response
from xtiming.simulate.observe import Seed, observe_events, observe_lightcurves, with_date
from xtiming.simulate.polarisation import observe_polarised
from xtiming.simulate.source import PowerShape, Source, lorentzian

__all__ = [
    "Source",
    "events",
    "example_source",
    "lightcurves",
    "lorentzian",
    "paper_experiment",
    "polarised_events",
    "write_events",
    "write_lightcurves",
    "write_response",
]


def __dir__() -> list[str]:
    return __all__


def example(seed: int = 0) -> Events:
    """Simulate a black hole in the hard state: 1,024 s at 5,000 count/s, from 0.5 to 10 keV.

    Hard photons lag below 1 Hz. Above 2 Hz, soft photons and the iron line at 6.4 keV lag by a
    few ms. Analyse it with ``segment=32``, ``dt=1/128`` and ``bands=np.geomspace(0.5, 10, 25)``.

    Examples
    --------
    >>> events = xt.example()
    >>> events.exposure
    1024.0
    """
    return wrap(Events, observe_example(seed))


def lightcurves(
    source: Source,
    *,
    exposure: NumberLike,
    dt: NumberLike,
    noise: Literal["poisson", "none"] = "poisson",
    seed: Seed = None,
    span: NumberLike | None = None,
    mjd: float | None = None,
) -> LightCurves:
    """Simulate light curves of a `Source`.

    Parameters
    ----------
    source : Source
    exposure : float
        The length of the observation in seconds.
    dt : float
        The bin width in seconds.
    noise : {"poisson", "none"}
        Whether to draw counts. Curves without noise get errors of zero.
    seed : int or numpy.random.Generator, optional
        With the same seed, `events` gives the same counts.
    span : float, optional
        Simulate this many seconds, and keep only the first `exposure`. The curves then hold red
        noise from longer time scales. By default, the rate is periodic over the exposure.
    mjd : float, optional
        The date on which the observation starts, in TT. By default it has none.

    References
    ----------
    Timmer J., König M., 1995, A&A, 300, 707.

    Examples
    --------
    >>> source = xt.simulate.example_source()
    >>> curves = xt.simulate.lightcurves(source, exposure=64, dt=1 / 16, seed=0)
    >>> curves.rate.shape
    (24, 1024)
    """
    curves = observe_lightcurves(
        source, exposure=exposure, dt=dt, noise=noise, seed=seed, span=span
    )
    return wrap(LightCurves, with_date(curves, mjd))


def events(
    source: Source,
    *,
    exposure: NumberLike,
    dt: NumberLike,
    dead_time: DeadTime | None = None,
    seed: Seed = None,
    span: NumberLike | None = None,
    mjd: float | None = None,
) -> Events:
    """Simulate the events of a `Source`.

    Parameters
    ----------
    source : Source
    exposure : float
        The length of the observation in seconds.
    dt : float
        The rate is constant over this many seconds. Analyse the events with the same `dt`, so that
        `Source.truth` holds up to the Nyquist frequency.
    dead_time : DeadTime, optional
        The events are shared at random among its detectors, and those that arrive in a dead time
        are lost. The ``detector`` column says which detector saw each event.
    seed : int or numpy.random.Generator, optional
    span, mjd : float, optional
        As for `lightcurves`.

    References
    ----------
    Timmer J., König M., 1995, A&A, 300, 707.

    Examples
    --------
    >>> source = xt.simulate.example_source()
    >>> events = xt.simulate.events(source, exposure=8, dt=1 / 16, seed=0)
    >>> print(f"{events.n_events / events.exposure:.1g} count/s")
    5e+03 count/s
    """
    event_list = observe_events(
        source, exposure=exposure, dt=dt, dead_time=dead_time, seed=seed, span=span
    )
    return wrap(Events, with_date(event_list, mjd))


def polarised_events(
    *,
    rate: NumberLike,
    power: PowerShape,
    exposure: NumberLike,
    dt: NumberLike,
    rms: float = 0.1,
    modulation: float = 0.1,
    angle: NumberLike = 0.0,
    swing: NumberLike = 5.0,
    lag: NumberLike = 0.0,
    detectors: int = 3,
    seed: Seed = None,
) -> Events:
    """Simulate a source whose polarisation angle follows its flux.

    Modulation angles ψ are drawn from ``1 + modulation * cos(2 * (ψ - ψ0(t)))``. The events have
    the columns ``Q``, ``U`` and ``detector``, and energies spread evenly from 2 to 8 keV.

    `power` and `rms` describe the flux, as for `Source`. `exposure`, `dt` and `seed` are as for
    `events`.

    Parameters
    ----------
    rate : float
        Count/s of all the detectors together.
    modulation : float
        The polarisation degree times the instrument's modulation factor.
    angle : float
        The mean of ψ0, in degrees.
    swing : float
        The rms of ψ0, in degrees.
    lag : float
        Seconds by which ψ0 follows the flux.
    detectors : int
        The number of detectors that share the events.

    Examples
    --------
    >>> events = xt.simulate.polarised_events(
    ...     rate=100, power=lambda f: xt.simulate.lorentzian(f, 1), exposure=64, dt=1 / 16, seed=0
    ... )
    >>> matrix = xt.cross_matrix(events, segment=8, dt=1 / 16, by="modulation_angle")
    >>> matrix.sizes["channel"]
    12
    """
    event_list = observe_polarised(
        rate=rate,
        power=power,
        exposure=exposure,
        dt=dt,
        rms=rms,
        modulation=modulation,
        angle=angle,
        swing=swing,
        lag=lag,
        detectors=detectors,
        seed=seed,
    )
    return wrap(Events, event_list)


def write_events(
    events: Events, path: PathLike, *, mission: str = "NICER", overwrite: bool = False
) -> Path:
    """Write times and energies as an OGIP event file, in the channels of `mission`.

    A `path` that ends in ``.gz`` is compressed.

    Examples
    --------
    >>> events = xt.Events([0.4, 1.7, 2.9], energy=[6.4, 4.2, 3.0], gti=[(0, 10)])
    >>> path = xt.simulate.write_events(events, "fpma.evt", mission="NuSTAR")
    >>> xt.read_events(path).n_events
    3
    """
    return write_event_file(unwrap(events), path, mission=mission, overwrite=overwrite)


def write_lightcurves(curves: LightCurves, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write all the bands as one OGIP light curve with vector columns. Filled bins are left out.

    Examples
    --------
    >>> curves = xt.LightCurves([[21, 17, 24], [8, 11, 9]], dt=1, bands=[0.5, 2, 10])
    >>> path = xt.simulate.write_lightcurves(curves, "source.lc")
    >>> xt.read_lightcurves(path).bands.tolist()
    [[0.5, 2.0], [2.0, 10.0]]
    """
    return write_curve_file(unwrap(curves), path, overwrite=overwrite)
