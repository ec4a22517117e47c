"""Light curves from events, binned as a pass bins them."""

from dataclasses import replace

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Physical
from xtiming.data import gti as gtis
from xtiming.data.clock import whole_ticks
from xtiming.data.curve_set import CurveSet
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
from xtiming.data.public import observation_of, presented
from xtiming.data.units import as_positive
from xtiming.fourier.binning import EventBinner


def bin_events(events: Events, *, dt: Physical, bands: Physical = None) -> LightCurves:
    """Light curves of events, in whole bins from the start of each good stretch.

    Spectra do not need this step. `dt` and `bands` are as for `cross_matrix`.
    """
    if not isinstance(events, Events):
        raise TypeError(
            f"bin_events needs Events; got {type(events).__name__}. See xt.read_events."
        )
    photons = observation_of(events)
    step, used = (
        whole_ticks(as_positive(dt, "s", "dt"), photons.info.clock),
        photons.bands_for(bands),
    )
    sizes = gtis.whole_segments(photons.gti, step)
    if not sizes.any():
        raise ValueError(
            f"dt = {step:g} s is longer than the longest good stretch, {photons.longest_stretch:g} "
            "s."
        )
    require_memory(
        8 * sizes.sum() * (2 * len(used) + 8),
        "These light curves",
        "Use a longer dt or fewer bands.",
    )
    binner, stretches = EventBinner.of(photons, used, step, 1), []
    for start, size in zip(photons.gti[sizes > 0, :1], sizes[sizes > 0].astype(int), strict=True):
        stretches.append(np.empty((1, len(used), size)))
        replace(binner, bins=int(size)).fill(stretches[-1], start)
    rate = np.concatenate(stretches, axis=2)[0]
    rate /= step
    time = gtis.segment_starts(photons.gti, step) + step / 2
    return presented(LightCurves, CurveSet.of(time, step, used, rate, None, photons.info))
