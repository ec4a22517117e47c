"""Binned light curves in one or many bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import ENERGY, Bands, as_band_pairs, numbered_bands, sort_bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import ObservationInfo
from xtiming.data.public import Data, presented
from xtiming.data.units import as_array, as_positive

if TYPE_CHECKING:
    from xtiming.io.good_times import GtiLike


class LightCurves(Data[CurveSet]):
    """Count rates in disjoint bands, on one grid of time bins.

    Parameters
    ----------
    rate : (channel, time) array
        Count/s; a 1-D array is one band. A bin with a NaN in any band is a gap.
    dt : float
        Bin width in seconds.
    bands : array, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV. Without it, bands are numbered.
    time : array, optional
        Bin centres in seconds; missing bins are gaps. By default the bins run on from zero.
    error : (channel, time) array, optional
        1σ errors of `rate`. If given, they set the noise level.
    gti : (n, 2) array, optional
        Good times. Only bins wholly inside them are kept.
    """

    def __init__(
        self,
        rate: Physical,
        dt: Physical,
        bands: Physical = None,
        time: Physical = None,
        error: Physical = None,
        *,
        gti: Physical = None,
    ) -> None:
        step = as_positive(dt, "s", "dt")
        rates = np.atleast_2d(as_array(rate, "1/s", "rate", keep_float32=True))
        if rates.ndim != 2 or not rates.size:
            raise ValueError(f"rate must be a (channel, time) array; got shape {rates.shape}.")
        errors = None
        if error is not None:
            errors = _like(rates, as_array(error, "1/s", "error", keep_float32=True))
        times = (np.arange(rates.shape[1]) + 0.5) * step
        if time is not None:
            times = as_array(time, "s", "time")
        if times.shape != rates.shape[1:]:
            raise ValueError(
                f"time has shape {times.shape} but rate has {rates.shape}. rate is (channel, "
                "time), so a (time, channel) array needs .T."
            )
        used, order = _bands_for(bands, rates.shape)
        if np.any(np.diff(order) < 0):
            rates, errors = rates[order], None if errors is None else errors[order]
        curves = CurveSet.from_arrays(
            time=times, dt=step, bands=used, rate=rates, error=errors, info=ObservationInfo()
        )
        self._observation = curves if gti is None else curves.with_gti(gtis.merge(gti))

    @property
    def time(self) -> Array:
        """Centres of the good bins, in seconds."""
        return self._observation.time

    @property
    def rate(self) -> Array:
        """Count/s, as (channel, time), with bands in ascending order."""
        return self._observation.rate

    @property
    def error(self) -> Array | None:
        """1σ errors of `rate`, if known."""
        return self._observation.error

    @property
    def dt(self) -> float:
        """The bin width in seconds."""
        return self._observation.dt

    @property
    def bands(self) -> Array:
        """The (low, high) edges of each band."""
        return self._observation.bands.pairs

    @property
    def filled(self) -> Array:
        """Whether each bin was made by `fill_gaps`."""
        return self._observation.filled

    def select(
        self,
        *,
        gti: GtiLike | None = None,
        time_range: Physical = None,
        exclude: GtiLike | None = None,
    ) -> LightCurves:
        """Keep the bins wholly inside `gti` and `time_range`, and wholly outside `exclude`.

        The arguments are those of `Events.select`.
        """
        from xtiming.io.good_times import given_times, in_times

        kept = in_times(self._observation, given_times(gti), time_range, exclude)
        return presented(LightCurves, kept)

    def fill_gaps(self, longest: Physical) -> LightCurves:
        """Bridge gaps of up to `longest` seconds with straight lines.

        A filled bin repeats the noise of its two neighbours. The noise level of the spectra
        allows for that exactly, at each frequency. The source's variability inside a gap is lost,
        so keep the filled fraction, which the spectra record, to a few per cent.
        """
        return presented(
            LightCurves, self._observation.fill_gaps(as_positive(longest, "s", "longest"))
        )


def _like(rates: Array, errors: Array) -> Array:
    try:
        return np.broadcast_to(errors, rates.shape)
    except ValueError:
        raise ValueError(
            f"error has shape {errors.shape} but rate has {rates.shape}. Give one error a rate."
        ) from None


def _bands_for(bands: Physical, shape: tuple[int, ...]) -> tuple[Bands, Array]:
    if bands is None:
        return numbered_bands(shape[0]), np.arange(shape[0])
    pairs = as_band_pairs(bands, "keV")
    if len(pairs) != shape[0]:
        raise ValueError(
            f"bands describes {len(pairs)} bands but rate, of shape {shape}, has {shape[0]}. Give "
            "n + 1 edges or n pairs for a (channel, time) array of n channels."
        )
    return sort_bands(pairs, ENERGY)
