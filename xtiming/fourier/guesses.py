"""First settings for data that we know nothing about."""

import warnings
from dataclasses import replace

import numpy as np

from xtiming._messages import XtimingWarning
from xtiming._typing import Physical
from xtiming.data import gti as gtis
from xtiming.data.channel_axis import SINGLE_BAND_AXIS
from xtiming.data.clock import round_to_ticks
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.data.units import as_positive
from xtiming.fourier.grid import Ranges, geometric_edges
from xtiming.fourier.schedule import accumulate
from xtiming.fourier.segments import plan_pass
from xtiming.fourier.sums import ProductSums

_MANY, _FEW = 32, 4  # segments; a source that varies slowly gets long ones, even if few
_SLOW_DT, _SLOW_SEGMENTS = 1.0, (1000, 6000)  # seconds
_FINEST, _COARSEST, _PROBE = 2.0**-10, 4.0, 16.0  # seconds: dt, dt, and a segment
_PROBED_SEGMENTS, _PROBED_EVENTS, _CHANCE = 2000, 1e7, 1e-3


def first_settings(
    data: Observation, segment: Physical = None, dt: Physical = None
) -> tuple[float, float]:
    """`segment` and `dt` in seconds: those given, or else guesses."""
    length = None if segment is None else as_positive(segment, "s", "segment")
    if dt is not None:
        step = as_positive(dt, "s", "dt")
    elif isinstance(data, CurveSet):
        step = data.dt
    else:
        assert isinstance(data, EventList)
        step = _resolving(data)
        length = length or _segment(data, min(step, _power_of_two(data.exposure / 4096)))
        step = float(np.clip(step, length / 2**16, _power_of_two(length / 1024)))
        step = round_to_ticks(step, data.info.clock_tick)
    return length or _segment(data, step), step


def _power_of_two(value: float) -> float:
    return float(2 ** np.floor(np.log2(value)))


def _segment(data: Observation, dt: float) -> float:
    """The longest segment, a power of two of bins, of which enough cover the good time."""
    most = 12 if isinstance(data, CurveSet) else 13
    for segment in dt * 2.0 ** np.arange(max(most, np.floor(np.log2(32 / dt))), 1, -1):
        count = gtis.count_segments(data.gti, segment).sum()
        covered = count * segment / data.exposure
        slow = dt >= _SLOW_DT and _SLOW_SEGMENTS[0] < segment < _SLOW_SEGMENTS[1]
        enough = (count >= _FEW and covered > 0.6) if slow else (count >= _MANY and covered > 0.8)
        if enough or (count and segment <= 16 * dt):
            break
    return float(f"{segment:.12g}")


def _resolving(events: EventList) -> float:
    """A bin width that shows the highest frequency at which a part of the events varies."""
    from scipy.special import gammaincc

    dt = round_to_ticks(_FINEST, events.info.clock_tick)
    segment = min(_PROBE, events.longest_stretch / 2)
    if segment < 16 * dt:
        return dt if segment < _PROBE else max(dt, _COARSEST)
    plan = plan_pass([events.with_band_axis(SINGLE_BAND_AXIS)], segment, dt, None)
    rows = sum(len(stream.table) for stream in events.streams)
    count = min(_PROBED_SEGMENTS, int(plan.n_segments * _PROBED_EVENTS / rows) + 1)
    plan = replace(plan, pieces=(plan.pieces[0][:count],))
    every = Ranges.between(np.arange(1, plan.stop + 1), plan.segment)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XtimingWarning)  # the real pass gives them
        running = accumulate(plan, ProductSums(every.edges, np.ones((1, 1))), "Give dt.")
    power = running.sums[0][0, 0, :, 2]
    power = power / max(running.counts.sum(), power[len(power) // 2 :].mean(), 1)
    highest = 0.0
    for bins in (every, Ranges.between(geometric_edges(1.3, plan.stop), plan.segment)):
        n, level = plan.n_segments * bins.count, every.average(power, bins)
        clear = (gammaincc(n, n * level) < _CHANCE / len(bins)) & (level > 1.02)
        highest = bins.high[clear].max(initial=highest)
    return max(_power_of_two(1 / (4 * highest)), dt) if highest else _COARSEST
