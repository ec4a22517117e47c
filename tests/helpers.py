"""Small inputs and comparisons that many tests use."""

import numpy as np
from astropy.io import fits

import xtiming as xt
from xtiming.stats.moments import Moments

#: Good time of the IXPE files in which none of the three detectors has an event.
IXPE_HOLE = (160375505, 160375675)


def source(channels=3, rate=300.0, width=1.0, **options):
    edges = np.arange(1.0, channels + 2)
    return xt.simulate.Source(edges, rate, lambda f: xt.simulate.lorentzian(f, width), **options)


def curves(seed=0, exposure=256, dt=1 / 16, **options):
    return xt.simulate.lightcurves(source(**options), exposure=exposure, dt=dt, seed=seed)


def poisson_times(rate, exposure, seed=0):
    rng = np.random.default_rng(seed)
    return np.sort(rng.uniform(0, exposure, rng.poisson(rate * exposure)))


def sigmas(spectra, quantity, expected=0.0):
    chosen = spectra.sel(quantity=quantity)
    return ((chosen.value - expected) / chosen.error).values


def assert_same(one, two, rtol=1e-8):
    """Values agree within `rtol` of an error bar, and so do the errors and flags."""
    np.testing.assert_array_equal(one.flag.values, two.flag.values)
    np.testing.assert_allclose(one.error.values, two.error.values, rtol=rtol)
    np.testing.assert_array_equal(np.isnan(one.value.values), np.isnan(two.value.values))
    assert np.nanmax(np.abs(one.value.values - two.value.values) / one.error.values) < rtol


def table(name, columns, units=None, **header):
    made = []
    for key, values in columns.items():
        values = np.asarray(values)
        code = {"f8": "D", "f4": "E", "i8": "K", "i4": "J", "i2": "I", "u1": "B"}[
            values.dtype.str[1:]
        ]
        repeat = values.shape[1] if values.ndim > 1 else ""
        made.append(fits.Column(key, f"{repeat}{code}", (units or {}).get(key), array=values))
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    hdu.header.update(header)
    return hdu


def gti_table(intervals, name="GTI", **header):
    start, stop = np.array(intervals, float).reshape(-1, 2).T
    return table(name, {"START": start, "STOP": stop}, **header)


def write(path, *hdus, **primary):
    first = fits.PrimaryHDU()
    first.header.update(primary)
    fits.HDUList([first, *hdus]).writeto(path)
    return path


def event_file(path, time, pi=None, gti=((0, 100),), **header):
    pi = np.full(len(time), 100) if pi is None else pi
    events = table("EVENTS", {"TIME": np.asarray(time, float), "PI": np.int32(pi)}, **header)
    return write(path, events, gti_table(gti))


def curve_file(path, time, rate, extra=(), hdus=(), **header):
    columns = {"TIME": np.asarray(time, float), "RATE": np.asarray(rate, float), **dict(extra)}
    return write(path, table("RATE", columns, **header), *hdus)


def dead_events(model, rate, exposure, seed=0):
    """Steady photons through a counter, one at a time."""
    rng, kept = np.random.default_rng(seed), []
    for _ in range(model.detectors):
        busy_until = 0.0
        for time in poisson_times(rate, exposure, rng).tolist():
            live = time >= busy_until
            if live:
                kept.append(time)
            if live or model.kind == "paralysable":
                busy_until = time + model.tau
    return xt.Events(kept, rng.uniform(1, 5, len(kept)), [(0, exposure)])


def periodic_curves(rng, power, segments, amplitudes, coherence=0.8, noise=1.0, bins=128):
    """Gaussian curves of 1 s bins in which each segment is periodic, so that nothing leaks.

    `power` is a function of the harmonic, and `amplitudes` is complex, as (channel, harmonic) or
    one a channel. The noise has the same level in every channel; both are in `abs`.
    """
    harmonics, amplitudes = np.arange(bins // 2 + 1), np.reshape(amplitudes, (len(amplitudes), -1))
    shape = (len(amplitudes) + 1, segments, len(harmonics), 2)
    driver, *own = rng.normal(size=shape).view(complex)[..., 0] / np.sqrt(2)
    coherence = np.reshape(coherence, (-1, 1, 1))
    signal = np.sqrt(coherence) * driver + np.sqrt(1 - coherence) * np.array(own)
    signal *= np.conj(amplitudes)[:, None] * np.sqrt(power(harmonics.clip(1)) * (harmonics > 0))
    rate = np.fft.irfft(signal * np.sqrt(bins / 2)).reshape(len(amplitudes), -1)
    error = np.sqrt(noise / 2)
    rate += 1000 + error * rng.normal(size=rate.shape)
    return xt.LightCurves(rate, 1, np.arange(1, len(rate) + 2), error=error)


def harmonics(first, last, bins=128):
    """The range, in Hz, of those harmonics of `periodic_curves`."""
    return (first - 0.5) / bins, (last + 0.5) / bins


def drawn_moments(rng, runs, n, signal, noise, cross_noise=0.0):
    """Averages of `n` Gaussian amplitudes. `signal` is (P_s, G, P_r), and `noise` (Z_s, Z_r)."""
    cross = signal[1] + cross_noise
    matrix = np.array([[signal[0] + noise[0], cross], [np.conj(cross), signal[2] + noise[1]]])
    values, vectors = np.linalg.eigh(matrix)
    seeds = rng.normal(size=(runs, n, 2, 2)).view(complex)[..., 0] / np.sqrt(2)
    s, r = np.moveaxis(seeds @ (vectors * np.sqrt(values.clip(0))).T, -1, 0)
    means = (s * r.conj()).mean(1), (abs(s) ** 2).mean(1), (abs(r) ** 2).mean(1)
    return Moments(*means, *(np.full(runs, x) for x in (cross_noise, *noise, n)))
