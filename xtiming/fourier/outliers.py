"""Find the segments whose rate is far from that of the others: bursts, flares and dips.

One such segment can hold more variance than all the rest, and then sets the rms and the lags. The
scatter of the rates is measured by the deviation that 80% of them stay within. A few outliers
cannot raise that. Unlike the median deviation, it allows for a source that is often brighter.
"""

import numpy as np

from xtiming._messages import warn
from xtiming._typing import BoolArray, FloatArray
from xtiming.data import gti as gtis
from xtiming.data.observation import Observation
from xtiming.fourier.segments import PassPlan

#: A burst also makes red noise seem to leak. The two warnings share this cause, so one is given.
SLOW_VARIATIONS = "slow variations"

_MIN_SEGMENTS = 6
#: With more outliers than this, the source has changed its state, and they are not called outliers.
_MAX_OUTLYING_FRACTION = 0.25
#: An outlier is this many σ above or below the median. Rates have a longer tail upwards.
_FLARE_SIGMAS = 10
_DIP_SIGMAS = 7
#: σ is uncertain if there are few segments. With this many, the two limits are doubled.
_FEW_SEGMENTS = 16
#: Its neighbours belong to an outlier for as long as they are this many σ out.
_TAIL_SIGMAS = 3
#: The scatter of ln(rate) is taken to be no more than this, so that faint sources are tested too.
_MAX_LOG_SCATTER = 0.3
#: The factor by which the rate may change across a gap.
_MAX_CHANGE = 2.5
#: The segments in the running median that follows slow changes of the rate.
_WINDOW = 15
#: Of a Gaussian, 80% lies within this many σ.
_SIGMAS_AT_80_PER_CENT = 1.28
_MAX_LISTED = 30


def find_outliers(counts: FloatArray, *, is_poisson: bool, touches_next: BoolArray) -> BoolArray:
    """Return which segments of one observation are outliers."""
    is_outlier = np.zeros(len(counts), bool)
    if len(counts) < _MIN_SEGMENTS:
        return is_outlier
    baselines = [np.full(len(counts), np.median(counts))]
    if len(counts) >= 2 * _WINDOW:
        padded = np.pad(counts, _WINDOW // 2, mode="reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)
        baselines.append(np.median(windows, axis=1))
    for baseline in baselines:
        found = _outliers_from(baseline, counts, is_poisson=is_poisson, touches_next=touches_next)
        if found.mean() <= _MAX_OUTLYING_FRACTION:
            is_outlier |= found
    return is_outlier


def _outliers_from(
    baseline: FloatArray, counts: FloatArray, *, is_poisson: bool, touches_next: BoolArray
) -> BoolArray:
    # The scatter grows with the rate. Rates that may be negative are left as they are.
    level = np.ones(len(counts))
    is_positive = bool(np.all(counts >= 0) and np.all(baseline + is_poisson > 0))
    if is_positive:
        level = baseline + is_poisson
    deviation = (counts - baseline) / level
    scatter = np.full(len(counts), np.percentile(np.abs(deviation), 80) / _SIGMAS_AT_80_PER_CENT)
    if is_poisson:
        scatter = np.maximum(scatter, 1 / np.sqrt(level))
    if not np.all(scatter > 1e-6 * np.abs(baseline / level).max()):  # these data have no noise
        return np.zeros(len(counts), bool)

    sigmas = deviation / scatter
    rise_in_sigmas = sigmas
    if is_positive:  # a source with an rms–flux relation is Gaussian only in ln(rate)
        in_log = np.log1p(deviation.clip(0)) / np.minimum(scatter, _MAX_LOG_SCATTER)
        rise_in_sigmas = np.minimum(sigmas, in_log)
    factor = 1 + _FEW_SEGMENTS / len(counts)
    is_extreme = (rise_in_sigmas > factor * _FLARE_SIGMAS) | (sigmas < -factor * _DIP_SIGMAS)

    side = np.sign(sigmas) * (np.abs(sigmas) > _TAIL_SIGMAS)
    run = np.cumsum(np.diff(side, prepend=0) != 0)

    # A source may be somewhat brighter or fainter after a gap. That does little harm, because no
    # segment holds the change.
    changes_without_gap = np.flatnonzero((np.diff(run) != 0) & touches_next)
    holds_change = np.isin(run, run[np.r_[changes_without_gap, changes_without_gap + 1]])
    is_similar = (counts < _MAX_CHANGE * baseline) & (counts > baseline / _MAX_CHANGE)
    return np.isin(run, run[is_extreme & (holds_change | ~is_similar)])


def warn_if_outliers(plan: PassPlan, band_counts: FloatArray) -> None:
    """Warn about outliers. `band_counts` are those in the bands, as (instrument, segment)."""
    by_observation = np.split(band_counts, np.cumsum(plan.segments_per_observation)[:-1], axis=1)
    for index, (batch, counts) in enumerate(zip(plan.batches, by_observation, strict=True)):
        for instrument, data in enumerate(plan.observations[index]):
            name = plan.name_of_observation(index)
            if instrument > 0:
                name = data.info.name if data.info.files else "the reference"
            _warn_about(data, name, batch.starts[instrument], counts[instrument], plan.segment)


def _warn_about(
    data: Observation, name: str, starts: FloatArray, counts: FloatArray, segment: float
) -> None:
    touches_next = np.diff(starts) < 1.5 * segment
    is_outlier = find_outliers(counts, is_poisson=data.holds_counts(), touches_next=touches_next)
    if is_outlier.any():  # good time without events has a warning of its own
        dropouts = gtis.merge(data.dropouts[:, :2])
        is_outlier &= gtis.good_time_between(dropouts, starts, starts + segment) == 0
    if not is_outlier.any():
        return

    usual_rate = np.median(counts) / segment
    rates = counts[is_outlier] / segment
    extreme_rate = rates[np.argmax(np.abs(rates - usual_rate))]
    kind = "a burst or a flare" if extreme_rate > usual_rate else "a dip or an eclipse"
    segments = np.column_stack([starts, starts + segment])
    intervals = gtis.join_across_gaps(segments[is_outlier], segment / 2)
    listed = ", ".join(f"({start:.15g}, {stop:.15g})" for start, stop in intervals[:_MAX_LISTED])
    advice = f"To leave them out, use exclude=[{listed}]"
    if len(intervals) > _MAX_LISTED:
        advice += f"; .explore() shows the {len(intervals) - _MAX_LISTED} later ones"
    warn(
        f"{is_outlier.sum():,} of the {len(starts):,} segments of {name} are outliers, as in "
        f"{kind}: they reach {extreme_rate:.4g} count/s, where {usual_rate:.4g} is usual. They can "
        f"dominate the rms and the lags, and detrending does not mend that. {advice}.",
        cause=SLOW_VARIATIONS,
    )
