"""Where to look first: the frequency ranges of a matrix that hold a QPO, its signal or a lag."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

from xtiming._messages import XtimingWarning
from xtiming.fit.qpo_search import DETECTION_FAP, MIN_BINS_FOR_SEARCH, search_for_qpos
from xtiming.noise.models import DeadTime, FittedNoise, NoiseLike
from xtiming.spectra.dataset import read_bands, read_ranges
from xtiming.spectra.error_bars import read_estimate
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.spectra.prepare import Settings
from xtiming.stats.windows import best_run

_REBIN, _DRAWS, _MOST_QPOS = 1.05, 1000, 3
_CLEAR = 4  # σ


class Highlight(NamedTuple):
    """A range in Hz, and what it was chosen for."""

    low: float
    high: float
    reason: str


def halves(matrix: xr.Dataset) -> tuple[tuple[float, float], tuple[float, float]]:
    """A soft and a hard band. The hard one has a third of the counts, or as near as can be."""
    bands, rate = read_bands(matrix), matrix["rate"].values.clip(0)
    so_far = np.cumsum(rate.reshape(-1, len(bands)).sum(axis=0))
    cut = int(np.argmin(np.abs(so_far[: max(len(bands) - 1, 1)] - so_far[-1] * 2 / 3)))
    hard = bands.low[min(cut + 1, len(bands) - 1)], bands.high[-1]
    return (float(bands.low[0]), float(bands.high[cut])), (float(hard[0]), float(hard[1]))


def _qpos(powers: list[BinnedPower]) -> list[Highlight]:
    """Those of the first power spectrum that has any, with the bins that they span."""
    for data in (one for one in powers if len(one.n) >= MIN_BINS_FOR_SEARCH and one.measured.all()):
        model, found = search_for_qpos(data, draws=_DRAWS, seed=0, max_qpos=_MOST_QPOS)
        lines = model.qpo_parameters[
            [one.n_exceeding <= DETECTION_FAP * _DRAWS / 2 for one in found]
        ]
        centre, width = lines[:, 0], lines[:, 0] / np.exp(lines[:, 1])
        first, last = np.searchsorted(data.high[:-1], [centre - 0.7 * width, centre + 0.7 * width])
        if len(lines):
            spans = zip(data.low[first].tolist(), data.high[last].tolist(), strict=True)
            return [Highlight(*span, "peak") for span in spans]
    return []


def highlights(matrix: xr.Dataset, noise: NoiseLike) -> list[Highlight]:
    """Ranges that differ, the most telling first. There is always one."""
    # Levels that are given as numbers are in a normalisation that is not known here.
    model = noise if isinstance(noise, str | DeadTime | FittedNoise) else "auto"
    settings, hard = (
        Settings(norm="abs", errors="frequency", bias="none", noise=model),
        halves(matrix)[1],
    )
    try:
        with warnings.catch_warnings():  # the spectra that are shown give their own
            warnings.simplefilter("ignore", XtimingWarning)
            spectra = matrix_spectra(matrix, settings, rebin=_REBIN, subject=hard)
    except ValueError:  # as they do their errors
        whole = read_ranges(matrix)
        return [Highlight(float(whole.low[0]), float(whole.high[-1]), "all frequencies")]
    ranges, m = read_ranges(spectra), read_estimate(spectra).moments
    edges, powers = np.r_[ranges.low, ranges.high[-1]], [(m.reference_power, m.reference_noise)]
    powers += [(m.power[0], m.noise[0])] * bool(np.isfinite(m.power).all())
    found = _qpos(
        [
            BinnedPower(measured=p, noise=z, n=m.n, low=ranges.low, high=ranges.high)
            for p, z in powers
        ]
    )
    across = m.determinant[0] / 2 + m.cross.imag[0] ** 2  # the variance of Im G
    # Aliases dilute the lags next to the Nyquist frequency.
    n = m.n * (ranges.low < max(0.25 / matrix.attrs["dt"], ranges.high[0]))
    signals = {} if found else {"strongest signal": (m.reference_excess, m.reference_power**2)}
    signals |= {"hard lag": (m.cross.imag[0], across), "soft lag": (-m.cross.imag[0], across)}
    for reason, (signal, variance) in signals.items():
        taken = np.array([(one.low, one.high) for one in found]).reshape(-1, 2, 1)
        covered = np.any(
            (ranges.frequency > taken[:, 0]) & (ranges.frequency < taken[:, 1]), axis=0
        )
        run, sigmas = best_run(signal, variance, n, edges)
        if not found or (sigmas > _CLEAR and covered[run].mean() < 0.5):
            reason = reason if sigmas > _CLEAR else "no clear signal"
            found.append(Highlight(float(edges[run.start]), float(edges[run.stop]), reason))
    return found
