"""Light curves from events, binned as a pass bins them."""

from dataclasses import replace

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Physical
from xtiming.data import gti as gtis
from xtiming.data.clock import whole_ticks
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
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
    step, used = whole_ticks(as_positive(dt, "s", "dt"), events._info.clock), events._bands(bands)
    sizes = gtis.whole_segments(events._gti, step)
    if not sizes.any():
        raise ValueError(
            f"dt = {step:g} s is longer than the longest good stretch, {events.longest_stretch:g} "
            "s."
        )
    require_memory(
        8 * sizes.sum() * (2 * len(used) + 8),
        "These light curves",
        "Use a longer dt or fewer bands.",
    )
    binner, stretches = EventBinner.of(events, used, step, 1), []
    for start, size in zip(events._gti[sizes > 0, :1], sizes[sizes > 0].astype(int), strict=True):
        stretches.append(np.empty((1, len(used), size)))
        replace(binner, bins=int(size)).fill(stretches[-1], start)
    rate = np.concatenate(stretches, axis=2)[0]
    rate /= step
    time = gtis.segment_starts(events._gti, step) + step / 2
    return LightCurves(rate, step, time=time)._with(used, **vars(events._info))
