"""The regimes in which values and errors are measured against the truth."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np
import sky
from sky import BINS, CHANNELS, EDGES, Sky

import xtiming as xt

NAMES = ["time_lag", "covariance", "rms", "power"]
BRIGHT = 1e6  # count/s in a channel
NOISE = 2 / BRIGHT
WHOLE_LENGTHS = [640, 450, 330, 260, 190, 110, 68]


def curves(counts):
    return xt.LightCurves(counts, 1, EDGES)


def plainly(regime, rng, **options):
    counts = sky.counts(rng, regime.sky.variations(rng, regime.segments), regime.rate)
    return xt.cross_spectra(curves(counts), segment=BINS, **options)


@dataclass(frozen=True)
class Regime:
    """`observe(regime, rng, **options)` gives the spectra of one run."""

    name: str
    sky: Sky
    segments: int = 16
    harmonics: tuple = (4, 31)
    rate: float = BRIGHT
    observe: Callable = plainly
    options: dict = field(default_factory=dict)

    @property
    def truth(self):
        return np.column_stack([self.sky.truth(*self.harmonics)[name] for name in NAMES])

    def run(self, rng):
        """One run's spectra, as (channel, quantity), and whether it raised a warning."""
        frequencies = (np.array(self.harmonics) + np.array([-0.5, 0.5])) / BINS
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xt.XtimingWarning)
            spectra = self.observe(self, rng, frequencies=frequencies, **self.options)
        return spectra.isel(frequency=0).sel(quantity=NAMES), bool(caught)


def dead_time(kind, lost):
    """A source of 20% rms in the range, with 128 photons a bin."""
    rate, extends = 128 / CHANNELS, kind == "paralysable"
    tau = (-np.log(1 - lost) if extends else lost / (1 - lost)) / (rate * CHANNELS)

    def observe(regime, rng, **options):
        incident = sky.counts(rng, regime.sky.variations(rng, regime.segments), rate)
        recorded = curves(sky.through_counter(rng, incident, tau, extends))
        return xt.cross_spectra(
            recorded, segment=BINS, noise=xt.DeadTime(tau, kind=kind), **options
        )

    source = Sky(lambda k: 0.2**2 * BINS / 28 * ((k > 3) & (k < 32)), coherence=1)
    name = f"{lost:.0%} dead time, {kind.replace('non', 'non-')}"
    return Regime(name, source, observe=observe)


def unequal(rescale):
    def observe(regime, rng, **options):
        each = (
            sky.counts(rng, regime.sky.variations(rng, regime.segments // 2), rate)
            for rate in (BRIGHT / 3, 5 * BRIGHT / 3)
        )
        matrices = (xt.cross_matrix(curves(counts), segment=BINS) for counts in each)
        return xt.combine(matrices, rescale=rescale).xt.spectra(**options)

    return Regime("Rates fivefold apart" + ", `rescale`" * rescale, flat(2), observe=observe)


def leakage(slope, detrend):
    """Bright enough for the mean rate to stay put, so that fractional values have a truth."""
    rate = 1e11
    source = Sky(lambda k: 10 * 2 / rate * (k / 16) ** -slope, span=4)
    name = f"Leakage, slope {slope}" + ", `detrend`" * bool(detrend)
    return Regime(name, source, rate=rate, options={"detrend": detrend})


def whole(name, source, rates, **options):
    """Seven observations that are as long together as 16 segments, at these rates in turn."""

    def observe(regime, rng, **options):
        pieces = np.split(source.variations(rng, 16), np.cumsum(WHOLE_LENGTHS)[:-1], axis=1)
        data = [curves(sky.counts(rng, piece, rate)) for piece, rate in zip(pieces, cycle(rates))]
        return xt.cross_spectra(data, segment="whole", **options)

    return Regime(f"`whole`, {name}", source, observe=observe, options=options)


def flat(over_noise):
    return Sky(lambda k: over_noise * NOISE + 0 * k)


STEEP = Sky(lambda k: 30 * NOISE * (k / 16) ** -2 * (k > 3))
FEW = [Regime(f"N = {n}", flat(10), n, (16, 16)) for n in (3, 10)]
FAINT = Regime("Faint", flat(0.15))
MARGINAL = Regime("Power at 1.6σ", flat(0.08))
WHOLE_FEW = replace(whole("N = 15", replace(flat(10), span=1), [BRIGHT]), harmonics=(1, 1))
REGIMES = [
    Regime("The paper's", flat(1.4)),
    Regime("1/f²", STEEP),
    Regime("1/f², `flat`", STEEP, options={"flat": True}),
    Regime("QPO, Q = 10", Sky(lambda k: 100 * NOISE / (1 + ((k - 16) / 0.8) ** 2)), 16, (8, 31)),
    *(dead_time(kind, lost) for kind in ("nonparalysable", "paralysable") for lost in (0.1, 0.3)),
    *(leakage(slope, detrend) for slope in (2, 2.5) for detrend in (None, "ends")),
    leakage(3, "ends"),
    leakage(1.5, None),
    replace(leakage(2, None), name="Leakage, slope 2, one segment", segments=1),
    *FEW,
    *map(unequal, (False, True)),
    FAINT,
    whole("slope 2, `detrend`", leakage(2, "ends").sky, [1e11], detrend="ends"),
    whole(
        "fivefold rates, `rescale`",
        replace(flat(2), span=1),
        [BRIGHT / 3, 5 * BRIGHT / 3],
        rescale=True,
    ),
]
