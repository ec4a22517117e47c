"""First settings for data that we know nothing about."""

import numpy as np

from xtiming.data import gti as gtis
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves

_WANTED_SEGMENTS = 32
_MOST_BINS = 2**12


def default_segment(data: Events | LightCurves) -> float:
    """The longest segment, a power of two of seconds or bins, of which many cover the good time."""
    unit = data.dt if isinstance(data, LightCurves) else 2.0**-6
    shortest = max(unit, data._info.clock or 0) * 16
    candidates = [unit * 2.0**power for power in range(int(np.log2(_MOST_BINS)), 1, -1)]
    for segment in candidates:
        count = gtis.whole_segments(data.gti, segment).sum()
        enough = count >= _WANTED_SEGMENTS and count * segment > 0.8 * data.exposure
        if enough or (count and segment <= shortest):
            break
    return float(f"{segment:.12g}")
