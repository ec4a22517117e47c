"""First settings for data that we know nothing about."""

import numpy as np

from xtiming.data import gti as gtis
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import Observation

_WANTED_SEGMENTS = 32
_MOST_BINS = 2**12


def default_segment(data: Observation) -> float:
    """The longest segment, a power of two of seconds or bins, of which many cover the good time."""
    unit = data.dt if isinstance(data, CurveSet) else 2.0**-6
    shortest = max(unit, data.info.clock or 0) * 16
    candidates = [unit * 2.0**power for power in range(int(np.log2(_MOST_BINS)), 1, -1)]
    for segment in candidates:
        count = gtis.whole_segments(data.gti, segment).sum()
        enough = count >= _WANTED_SEGMENTS and count * segment > 0.8 * data.exposure
        if enough or (count and segment <= shortest):
            break
    return float(f"{segment:.12g}")
