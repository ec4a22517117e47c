"""Light curves from events, binned as a pass bins them."""

from dataclasses import replace
from functools import partial

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.clock import round_to_ticks_and_warn
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
from xtiming.data.public import observation_of, presented
from xtiming.data.units import as_positive
from xtiming.fourier.binning import EventBinner


def bin_events(events: Events, *, dt: Physical, bands: Physical = None) -> LightCurves:
    """Light curves of events, in whole bins from the start of each good stretch.

    Spectra do not need this step. `dt` and `bands` are as for `cross_matrix`. The result keeps
    the events, so that `fill_gaps` can bin them on one grid across a gap.
    """
    if not isinstance(events, Events):
        raise TypeError(
            f"bin_events needs Events; got {type(events).__name__}. See xt.read_events."
        )
    photons = observation_of(events)
    step, used = (
        round_to_ticks_and_warn(as_positive(dt, "s", "dt"), photons.info.clock_tick),
        photons.choose_bands(bands),
    )
    return presented(LightCurves, _binned(photons, step, used, photons.gti, photons.gti))


def _binned(photons: EventList, step: float, bands: Bands, gti: Array, spans: Array) -> CurveSet:
    """The bins that lie wholly in `gti`, on a grid from the start of each of the `spans`."""
    good = gtis.intersect(photons.gti, gti)
    origin = spans[(np.searchsorted(spans[:, 1], good[:, 0], "right")).clip(max=len(spans) - 1), 0]
    good[:, 0] = origin + step * np.ceil(
        (good[:, 0] - origin - gtis.rounding_error(good)) / step - 1e-9
    )
    good = good[good[:, 0] < good[:, 1]]
    sizes = gtis.count_segments(good, step)
    if not sizes.any():
        raise ValueError(
            f"dt = {step:g} s is longer than the longest good stretch, {photons.longest_stretch:g} "
            "s."
        )
    require_memory(
        8 * sizes.sum() * (2 * len(bands) + 8),
        "These light curves",
        "Use a longer dt or fewer bands.",
    )
    binner, stretches = EventBinner.of(photons, bands, step, 1), []
    for start, size in zip(good[sizes > 0, :1], sizes[sizes > 0].astype(int), strict=True):
        stretches.append(np.empty((1, len(bands), size)))
        replace(binner, bins=int(size)).fill(stretches[-1], start)
    rate = np.concatenate(stretches, axis=2)[0]
    rate /= step
    time = gtis.segment_starts(good, step) + step / 2
    curves = CurveSet.from_arrays(
        time=time, dt=step, bands=bands, rate=rate, error=None, info=photons.info
    )
    return replace(curves, rebin_events=partial(_binned, photons, step, bands))
