"""Choose a time bin, and for a first look a segment too, if the user gives none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xtiming._messages import number_text, warn
from xtiming._typing import Array, BoolArray, FloatArray, NumberLike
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
from xtiming.fourier.segments import DEFAULT_BINS, plan_pass

_MIN_SEGMENTS = 32
# A source that needs only slow time bins gets long segments, even if there are then few of them.
_SLOW_DT = 1.0
_SLOW_SEGMENT_RANGE = (1000, 6000)
_MIN_SLOW_SEGMENTS = 4

# A trial power spectrum shows how fast the source varies.
_TRIAL_DT = 2.0**-10
#: If the source varies above this frequency, a second trial is made with finer bins.
_FAST_FREQUENCY = 200.0
_FINE_TRIAL_DT = 2.0**-12
_TRIAL_SEGMENT = 16.0
_MAX_TRIAL_BINS = 2000 * 2**14
_MAX_TRIAL_EVENTS = 1e7
_FALSE_ALARM_PROBABILITY = 1e-3
#: The time bin for a source that does not vary in the trial.
_COARSEST_DT = 4.0
#: Of many observations, only this many are tried.
_MAX_TRIAL_OBSERVATIONS = 8
#: A source is not resolved if more of its variance than this is above half the Nyquist frequency.
_MAX_UNRESOLVED_VARIANCE = 0.25

# The most bins per segment: for a first look, and for a pass.
_MAX_FIRST_LOOK_BINS = 2**16
_MAX_PASS_BINS = 2**20


def choose_dt(
    observations: Sequence[Observation], segment: NumberLike, dt: NumberLike | None
) -> NumberLike | None:
    """Return a pass's `dt`. It stays None if the usual default resolves the source."""
    event_lists = [each for each in observations if isinstance(each, EventList)]
    if dt is not None or len(event_lists) < len(observations):
        return dt
    length = as_positive(segment, "s", "segment")
    clock_tick = max(events.info.clock_tick or 0.0 for events in event_lists) or None
    usual_dt = round_to_ticks(length / DEFAULT_BINS, clock_tick)
    shortest_dt = round_to_ticks(max(_FINE_TRIAL_DT, length / _MAX_PASS_BINS), clock_tick)
    if usual_dt <= max(shortest_dt, _TRIAL_DT / 2):
        return None

    tried = event_lists[:: -(-len(event_lists) // _MAX_TRIAL_OBSERVATIONS)]
    trials = [
        _TrialSpectrum.measure(events) for events in tried if events.longest_stretch >= length
    ]
    unresolved = [
        trial for trial in trials if trial is not None and not trial.is_resolved_by(usual_dt)
    ]
    if not unresolved:
        return None
    fastest = max(unresolved, key=lambda trial: trial.highest_frequency)
    finer_dt = round_to_ticks(max(fastest.suitable_dt, shortest_dt), clock_tick)
    if finer_dt >= usual_dt:
        return None
    warn(
        f"The source varies at up to {number_text(fastest.highest_frequency, 3)} Hz. The default "
        f"dt = {usual_dt:.6g} s would alias that to lower frequencies, so dt = {finer_dt:.9g} s is "
        "used. Give dt= to choose for yourself."
    )
    _warn_if_unresolved(fastest, finer_dt)
    return finer_dt


def _warn_if_unresolved(trial: "_TrialSpectrum", dt: float) -> None:
    if trial.highest_frequency > 0.5 / dt and not trial.is_resolved_by(dt):
        warn(
            f"The source varies at up to {number_text(trial.highest_frequency, 3)} Hz, and bins of "
            f"{dt:.6g} s alias that to lower frequencies. Use a shorter segment, or "
            f"dt={trial.suitable_dt:.9g}."
        )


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
        trial = _TrialSpectrum.measure(data)
        if trial is not None:
            bin_width = trial.suitable_dt
        else:  # the good times are too short for a trial, or the clock is too slow
            bin_width = round_to_ticks(_TRIAL_DT, data.info.clock_tick)
            if data.longest_stretch >= 2 * _TRIAL_SEGMENT:
                bin_width = max(bin_width, _COARSEST_DT)
        if length is None:
            trial_dt = min(bin_width, _power_of_two_below(data.exposure / 4096))
            length = _choose_segment(data, trial_dt)
        longest_dt = _power_of_two_below(length / 1024)
        bin_width = float(np.clip(bin_width, length / _MAX_FIRST_LOOK_BINS, longest_dt))
        bin_width = round_to_ticks(bin_width, data.info.clock_tick)
        if trial is not None:
            _warn_if_unresolved(trial, bin_width)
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
    else:  # no stretch holds even four bins
        segment = 3 * dt
    return float(f"{segment:.12g}")


@dataclass(frozen=True, eq=False, kw_only=True)
class _TrialSpectrum:
    """A power spectrum of some of the events, in single harmonics and then in wider bins.

    Narrow peaks show in the first, and broad features in the second.
    """

    bins: FrequencyRanges
    is_wide: BoolArray
    #: In units of the noise.
    power: FloatArray
    n: Array
    dt: float

    @classmethod
    def measure(cls, events: EventList) -> Self | None:
        """Make the trial. The result is None if the data are too short for one."""
        trial = cls.measure_with(events, _TRIAL_DT)
        if trial is None or trial.highest_frequency < _FAST_FREQUENCY:
            return trial
        # That may be the alias of a still higher frequency.
        finer = cls.measure_with(events, _FINE_TRIAL_DT)
        assert finer is not None
        return finer if finer.highest_frequency > 0.5 / trial.dt else trial

    @classmethod
    def measure_with(cls, events: EventList, wanted_dt: float) -> Self | None:
        dt = round_to_ticks(wanted_dt, events.info.clock_tick)
        segment = min(_TRIAL_SEGMENT, events.longest_stretch / 2)
        if segment < 16 * dt:
            return None
        one_band = events.with_band_axis(SINGLE_BAND_AXIS)
        plan = plan_pass([one_band], segment=segment, dt=dt, bands=None)
        n_segments = min(
            int(plan.n_segments * _MAX_TRIAL_EVENTS / events.n_rows) + 1,
            _MAX_TRIAL_BINS // plan.n_bins,
        )
        # The segments are spread over the observation, because a QPO may come late.
        step = -(-plan.n_segments // n_segments)
        plan = replace(plan, batches=(plan.batches[0][::step],))
        harmonics = FrequencyRanges.single_harmonics(1, plan.harmonic_stop, plan.segment)
        accumulator = ProductAccumulator(harmonics.edges, weights=np.ones((1, 1)))
        running = run_pass(plan, accumulator, advice="Give dt.")

        # The noise is the Poisson level, or the power at high frequencies if that is larger.
        power = running.sums[0][0, 0, :, 2]
        power = power / max(running.block_counts.sum(), power[len(power) // 2 :].mean(), 1)
        wide = FrequencyRanges.from_edges(geometric_edges(1.3, plan.harmonic_stop), plan.segment)
        bins = FrequencyRanges(
            np.r_[harmonics.first, wide.first], np.r_[harmonics.stop, wide.stop], plan.segment
        )
        return cls(
            bins=bins,
            is_wide=np.arange(len(bins)) >= len(harmonics),
            power=np.r_[power, harmonics.average(power, wide)],
            n=plan.n_segments * bins.n_harmonics,
            dt=dt,
        )

    def _is_above(self, level: float) -> BoolArray:
        """Return where the power is significantly above a level."""
        from scipy.special import gammaincc

        n_trials = np.where(self.is_wide, self.is_wide.sum(), (~self.is_wide).sum())
        p_value = gammaincc(self.n, self.n * self.power / level)
        return np.asarray(
            (p_value < _FALSE_ALARM_PROBABILITY / n_trials) & (self.power > 1.02 * level)
        )

    @cached_property
    def highest_frequency(self) -> float:
        """The highest frequency with significant power; zero if there is none."""
        return float(self.bins.high[self._is_above(1)].max(initial=0))

    @property
    def suitable_dt(self) -> float:
        """A time bin whose Nyquist frequency is twice the `highest_frequency`."""
        if not self.highest_frequency:
            return _COARSEST_DT
        return max(_power_of_two_below(1 / (4 * self.highest_frequency)), self.dt)

    def is_resolved_by(self, dt: float) -> bool:
        """Return whether only a falling tail of power is above half the Nyquist frequency."""
        limit = 1 / (4 * dt)
        frequency = self.bins.frequency
        is_high = frequency > limit
        variance = (self.power - 1) * self.bins.bandwidth * (self.is_wide & self._is_above(1))
        if variance[is_high].sum() > _MAX_UNRESOLVED_VARIANCE * variance.sum():
            return False

        # A peak has at least twice the source power of the octave below the limit.
        in_octave = ~self.is_wide & ~is_high & (frequency > limit / 2)
        excess = max(self.power[in_octave].mean() - 1, 0) if in_octave.any() else 0
        return not np.any(is_high & self._is_above(1 + 2 * excess))
