"""Light curves with a given mean matrix, in plain NumPy. Segments are periodic: nothing leaks."""

import numpy as np

import xtiming as xt

RATE = 1000.0


def line(bins, centre, width):
    """A Lorentzian of unit area, averaged over each harmonic's bin; time bins are 1 s."""
    edges = np.arctan(((np.arange(bins // 2 + 2) - 0.5) / bins - centre) / (width / 2))
    return np.diff(edges) * bins / (np.pi / 2 + np.arctan(2 * centre / width))


def harmonics(bins):
    """The frequencies of a segment, with the first in place of zero."""
    return np.arange(bins // 2 + 1).clip(1) / bins


def drawn_curves(rng, amplitudes, noise, segments, stated=1.0, loudness=1.0):
    """`amplitudes` are the roots of fractional power, as (independent driver, channel, harmonic).

    A late channel has a positive phase. `noise` is a fractional power, of which the errors claim
    `stated` times as much, and `loudness` scales each segment's signal.
    """
    drivers, channels, count = np.shape(amplitudes)
    bins = 2 * (count - 1)
    seeds = rng.normal(size=(drivers, segments, count, 2)).view(complex)[..., 0]
    seeds[..., 0] = 0
    signal = np.fft.irfft(np.einsum("dsh,dch->csh", seeds, np.conj(amplitudes))) * np.sqrt(bins) / 2
    signal = (signal * np.reshape(loudness, (-1, 1))).reshape(channels, -1)
    error = np.sqrt(np.reshape(noise, (-1, 1)) / 2) * np.ones(signal.shape)
    rate = 1 + signal + error * rng.normal(size=signal.shape)
    edges = np.arange(1.0, channels + 2)
    return xt.LightCurves(RATE * rate, 1, edges, error=RATE * error * np.sqrt(stated))


def drawn_power(rng, power, noise, segments, rebin=1, **options):
    """The spectra of one channel with that fractional power at each harmonic."""
    data = drawn_curves(rng, np.sqrt(power)[None, None], noise, segments)
    return xt.cross_spectra(data, segment=2 * (len(power) - 1), rebin=rebin, **options)


class Components:
    """Two broad Lorentzians and a QPO, each with an rms and a lag spectrum of its own."""

    bins, shapes = 512, np.array([[0.004, 0.012], [0.04, 0.006], [0.1, 0.2]])

    def __init__(self, channels=8):
        x = np.linspace(0, 1, channels)
        self.rms = np.array([0.12 - 0.05 * x, 0.04 + 0.06 * x, 0.08 + 0.04 * np.sin(3 * x)])
        self.phase = np.array([0.4 * x, -1.2 * x**2, -0.3 * x])
        self.peak = np.hypot(self.shapes[:, 0], self.shapes[:, 1] / 2)
        total = np.sum(self.rms * np.exp(1j * self.phase), axis=1, keepdims=True)
        self.lag = self.phase - np.angle(total)

    def matrix(self, rng, segments=64, own=0.0, delays=False, blocks=None, noise=0.03, **options):
        """`own` is the variance that each channel adds by itself, over the coherent one."""
        roots = np.sqrt([line(self.bins, *shape) for shape in self.shapes])[:, None]
        turn = harmonics(self.bins) / self.peak[:, None, None] if delays else 1
        amplitudes = roots * self.rms[..., None] * np.exp(1j * self.phase[..., None] * turn)
        if own:
            alone = np.sqrt(own * np.sum(np.abs(amplitudes) ** 2, axis=0))
            amplitudes = np.vstack([amplitudes, np.eye(len(alone))[..., None] * alone])
        data = drawn_curves(rng, amplitudes, noise, segments, **options)
        return xt.cross_matrix(data, segment=self.bins, blocks=blocks)

    def pulls(self, found):
        """Of a decomposition's rms, lags and shapes."""
        value, error = (found.spectra[name].values.T for name in ("value", "error"))
        names = [f"{name}_{k}" for k in range(3) for name in ("centre", "width")]
        shapes, errors = (np.array([x[n] for n in names]) for x in (found.parameters, found.errors))
        with np.errstate(divide="ignore"):
            shapes = (shapes - self.shapes.ravel()) / errors
        return (value[0] - self.rms) / error[0], (value[1] - self.lag) / error[1], shapes


def lorentzian(frequency, centre, width):
    """Of unit area over positive frequencies."""
    area = np.pi / 2 + np.arctan(2 * centre / width)
    return width / 2 / ((frequency - centre) ** 2 + width**2 / 4) / area


def continuous_curves(rng, power, bins, delays=(0,), phases=0, steps=16, noise=0.002):
    """One long stretch of a signal that is averaged over `steps` in each time bin of 1 s."""
    f = np.fft.rfftfreq(bins * steps, 1 / steps)[1:]
    seeds = rng.normal(size=(len(f), 2)).view(complex)[:, 0] * np.sqrt(power(f) * bins) * steps / 2
    turns = np.exp(-2j * np.pi * np.outer(delays, f) - 1j * np.reshape(phases, (-1, 1)))
    signal = np.fft.irfft(np.pad(seeds * turns, [(0, 0), (1, 0)]))
    signal = signal.reshape(len(signal), bins, steps).mean(axis=2)
    error = np.sqrt(noise / 2)
    rate = 1 + signal + error * rng.normal(size=signal.shape)
    return xt.LightCurves(RATE * rate, 1, np.arange(1.0, len(rate) + 2), error=RATE * error)


def pulls(fit, truth):
    """(Fitted − true) / error, for the parameters that have a true value."""
    names = [name for name in truth if name in fit.parameters]
    return [(fit.parameters[name] - truth[name]) / fit.errors[name] for name in names]
