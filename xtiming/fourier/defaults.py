"""Choose a segment length and a time bin for data that the user has not looked at yet."""

from dataclasses import replace

import numpy as np

from xtiming._typing import NumberLike
from xtiming.data import gti as gtis
from xtiming.data.channel_axis import SINGLE_BAND_AXIS
from xtiming.data.clock import round_to_ticks
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.data.units import as_positive
from xtiming.fourier.accumulate import ProductAccumulator
from xtiming.fourier.frequency_bins import FrequencyRanges, geometric_edges
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import plan_pass

_MIN_SEGMENTS = 32
# A source that needs only slow time bins gets long segments, even if there are then few of them.
_SLOW_DT = 1.0
_SLOW_SEGMENT_RANGE = (1000, 6000)
_MIN_SLOW_SEGMENTS = 4

# A trial power spectrum shows how fast the source varies.
_TRIAL_DT = 2.0**-10
_TRIAL_SEGMENT = 16.0
_MAX_TRIAL_SEGMENTS = 2000
_MAX_TRIAL_EVENTS = 1e7
_FALSE_ALARM_PROBABILITY = 1e-3
#: The time bin for a source that does not vary in the trial.
_COARSEST_DT = 4.0


def choose_segment_and_dt(
    data: Observation, segment: NumberLike | None = None, dt: NumberLike | None = None
) -> tuple[float, float]:
    """Return `segment` and `dt` in seconds. Each is chosen to suit the data unless it is given."""
    length = None if segment is None else as_positive(segment, "s", "segment")
    if dt is not None:
        bin_width = as_positive(dt, "s", "dt")
    elif isinstance(data, CurveSet):
        bin_width = data.dt
    else:
        assert isinstance(data, EventList)
        bin_width = _dt_that_resolves_source(data)
        if length is None:
            trial_dt = min(bin_width, _power_of_two_below(data.exposure / 4096))
            length = _choose_segment(data, trial_dt)
        # Keep from 1,024 to 65,536 bins per segment.
        bin_width = float(np.clip(bin_width, length / 2**16, _power_of_two_below(length / 1024)))
        bin_width = round_to_ticks(bin_width, data.info.clock_tick)
    if length is None:
        length = _choose_segment(data, bin_width)
    return length, bin_width


def _power_of_two_below(value: float) -> float:
    return float(2 ** np.floor(np.log2(value)))


def _choose_segment(data: Observation, dt: float) -> float:
    """Return the longest segment of 2ⁿ bins that gives enough segments and loses little time."""
    largest_exponent = max(12 if isinstance(data, CurveSet) else 13, np.floor(np.log2(32 / dt)))
    for segment in dt * 2.0 ** np.arange(largest_exponent, 1, -1):
        n_segments = gtis.count_segments(data.gti, segment).sum()
        used_fraction = n_segments * segment / data.exposure
        if dt >= _SLOW_DT and _SLOW_SEGMENT_RANGE[0] < segment < _SLOW_SEGMENT_RANGE[1]:
            is_enough = n_segments >= _MIN_SLOW_SEGMENTS and used_fraction > 0.6
        else:
            is_enough = n_segments >= _MIN_SEGMENTS and used_fraction > 0.8
        is_shortest_useful = n_segments > 0 and segment <= 16 * dt
        if is_enough or is_shortest_useful:
            break
    return float(f"{segment:.12g}")


def _dt_that_resolves_source(events: EventList) -> float:
    """Return a time bin whose Nyquist frequency is twice the highest with significant power."""
    from scipy.special import gammaincc

    dt = round_to_ticks(_TRIAL_DT, events.info.clock_tick)
    segment = min(_TRIAL_SEGMENT, events.longest_stretch / 2)
    if segment < 16 * dt:  # too few bins for a trial
        return dt if segment < _TRIAL_SEGMENT else max(dt, _COARSEST_DT)

    plan = plan_pass([events.with_band_axis(SINGLE_BAND_AXIS)], segment=segment, dt=dt, bands=None)
    n_segments = int(plan.n_segments * _MAX_TRIAL_EVENTS / events.n_rows) + 1
    plan = replace(plan, batches=(plan.batches[0][: min(n_segments, _MAX_TRIAL_SEGMENTS)],))
    harmonics = FrequencyRanges.single_harmonics(1, plan.harmonic_stop, plan.segment)
    accumulator = ProductAccumulator(harmonics.edges, weights=np.ones((1, 1)))
    running = run_pass(plan, accumulator, advice="Give dt.")

    # Divide by the noise: the Poisson level, or the power at high frequencies if that is larger.
    power = running.sums[0][0, 0, :, 2]
    power = power / max(running.block_counts.sum(), power[len(power) // 2 :].mean(), 1)

    # Look for narrow peaks in single harmonics, and for broad features in wider bins.
    wide_bins = FrequencyRanges.from_edges(geometric_edges(1.3, plan.harmonic_stop), plan.segment)
    highest_frequency = 0.0
    for bins in (harmonics, wide_bins):
        n_averaged = plan.n_segments * bins.n_harmonics
        level = harmonics.average(power, bins)
        p_value = gammaincc(n_averaged, n_averaged * level)
        is_significant = (p_value < _FALSE_ALARM_PROBABILITY / len(bins)) & (level > 1.02)
        highest_frequency = bins.high[is_significant].max(initial=highest_frequency)
    if not highest_frequency:
        return _COARSEST_DT
    return max(_power_of_two_below(1 / (4 * highest_frequency)), dt)
