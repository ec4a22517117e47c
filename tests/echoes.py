"""Photons from a source with a hard lag and an echo. It shares no code with xtiming's fits.

Each channel's rate is the driver, filtered in time. Time bins are 1 s.
"""

from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits
from scipy.signal import fftconvolve, lfilter

import xtiming as xt

TRUTH = {"lag": 0.5, "index": 0.15, "fraction": 0.8, "delay": 3.0}
RANGES = [0.004, 0.012, 0.035, 0.1, 0.25]
BOUNDS = {"delay": (0, 40)}
#: The driver forgets its past after this many seconds.
MEMORY = 16


def model(energy, frequency, lag=0.3, index=0.0, fraction=0.5, delay=2.0):
    continuum = xt.transfer.hard_lag(energy, frequency, lag, slope=0, index=index)
    return continuum + fraction * np.exp(-energy) * xt.transfer.exponential(frequency, delay)


def photon_model(energy, frequency, lag=0.3, index=0.0, fraction=0.5, delay=2.0):
    return energy**-2.0 * model(energy, frequency, lag, index, fraction, delay)


def impulse_responses(energy):
    """As (energy, time from −32 to 64 s). Sinc pulses carry the delays that are not whole bins."""
    time = np.arange(-32, 65)

    def pulses(delays):
        offset = time - delays[:, None]
        return np.sinc(offset) * np.exp(-((offset / 8) ** 2))

    echo_delays = -TRUTH["delay"] * np.log((np.arange(4000) + 0.5) / 4000)
    direct = energy[:, None] ** TRUTH["index"] * pulses(TRUTH["lag"] * np.log(energy))
    return direct + TRUTH["fraction"] * np.exp(-energy[:, None]) * pulses(echo_delays).mean(axis=0)


def red_noise(rng, *shape):
    """Of unit variance, along the last axis."""
    keep = np.exp(-1 / MEMORY)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape))


@dataclass
class Echo:
    """`rate` is per channel. `own` and `second` are variances over that of the driver."""

    channels: int = 8
    rate: float = 100.0
    rms: float = 0.15
    own: float = 0.0
    second: float = 0.0
    lognormal: bool = False
    background: float = 0.0
    #: The edges of photon energies, and the effective area as (photon energy, channel).
    response: tuple | None = None
    edges: np.ndarray = field(init=False)

    def __post_init__(self):
        self.edges = np.geomspace(0.4, 10, self.channels + 1)
        self.rates = np.full((self.channels, 1), self.rate)
        if self.response is None:
            self.kernels = impulse_responses((self.edges[1:] + self.edges[:-1]) / 2)
        else:
            grid, area = self.response
            energy = (grid[1:] + grid[:-1]) / 2
            counts = area.T * np.diff(grid) / energy**2
            self.kernels = counts @ impulse_responses(energy) / counts.sum(axis=1, keepdims=True)
            self.rates = (
                counts.sum(axis=1, keepdims=True) * self.rate * self.channels / counts.sum()
            )

    def incident(self, rng, bins):
        """Counts, as (channel, time bin)."""
        driver = self.rms * red_noise(rng, 1, bins + 256)
        if self.lognormal:
            driver = np.expm1(driver - self.rms**2 / 2)
        if self.own:
            driver = driver + self.rms * np.sqrt(self.own) * red_noise(
                rng, self.channels, bins + 256
            )
        change = fftconvolve(driver, self.kernels, "valid", axes=1)[:, -bins:]
        if self.lognormal:  # the mean of a channel's response, so that no rate is negative
            change = change / self.kernels.sum(axis=1).max()
        if self.second:
            spectrum = np.linspace(2, 0, self.channels)[:, None]
            change = change + self.rms * np.sqrt(self.second) * spectrum * red_noise(rng, bins)
        change -= change.mean(axis=1, keepdims=True)  # the truth is relative to the observed mean
        return rng.poisson(self.rates * (1 + change).clip(0) + self.background)

    def matrix(self, rng, segment=512, segments=32, counter=None, **options):
        counts = self.incident(rng, segment * segments)
        curves = xt.LightCurves(counts if counter is None else counter(counts), 1, self.edges)
        return xt.cross_matrix(curves, segment=segment, **options)


def paralysable_counter(rng, tau):
    """Give each photon a time, and lose those that come within tau of the one before."""

    def count(counts):
        channel, second = np.divmod(
            np.repeat(np.arange(counts.size), counts.ravel()), len(counts.T)
        )
        time = second + rng.random(len(second))
        order = np.argsort(time)
        kept = order[np.diff(time[order], prepend=-1) >= tau]
        cells = channel[kept] * len(counts.T) + second[kept]
        return np.bincount(cells, minlength=counts.size).reshape(counts.shape)

    return count


def xmm_area(data):
    """The `response` of an `Echo` with 8 channels, read with astropy alone."""
    with fits.open(data / "responses/xmm.rmf.gz") as rmf:
        rows, channels = rmf["MATRIX"].data, rmf["EBOUNDS"].data
        matrix = np.zeros((len(rows), len(channels)))
        first_channel = int(channels["CHANNEL"][0])
        for line, row in zip(matrix, rows, strict=True):
            groups = zip(np.ravel(row["F_CHAN"]), np.ravel(row["N_CHAN"]), strict=True)
            filled = [int(first) + k - first_channel for first, n in groups for k in range(n)]
            line[filled] = row["MATRIX"][: len(filled)]
        grid = np.append(rows["ENERG_LO"], rows["ENERG_HI"][-1]).astype(float)
        low, high = channels["E_MIN"][:, None], channels["E_MAX"][:, None]
    in_bands = np.diff(((Echo().edges - low) / (high - low)).clip(0, 1))
    return grid, fits.getdata(data / "responses/xmm.arf")["SPECRESP"][:, None] * matrix @ in_bands
