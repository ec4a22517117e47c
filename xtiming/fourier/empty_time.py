"""Check a pass for good time that holds no events."""

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray
from xtiming.data import gti as gtis
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.fourier.segments import PassPlan

#: A dropout matters if the segments lack more events than this because of it.
_MIN_MISSING_EVENTS = 10
#: Transforming this many empty time bins takes about ten seconds.
_MAX_EMPTY_BINS = 2e9
_MAX_LISTED = 3


def refuse_mostly_empty_pass(plan: PassPlan) -> None:
    """Refuse a long pass over mostly empty segments, which suggests that the GTIs are wrong."""
    if plan.n_segments * plan.n_bins * plan.n_channels <= _MAX_EMPTY_BINS:
        return
    n_empty = 0
    for instruments, batch in zip(plan.observations, plan.batches, strict=True):
        if isinstance(instruments[0], EventList):
            n_empty += _min_empty_segments(instruments[0], len(batch), plan.segment)
    if n_empty > plan.n_segments / 2 and n_empty * plan.n_bins * plan.n_channels > _MAX_EMPTY_BINS:
        raise ValueError(
            f"At least {n_empty:,} of the {plan.n_segments:,} segments of "
            f"{plan.observations[0][0].info.name} hold no event, and a pass over them would take "
            "long. Check the good times, or use a longer segment, a longer dt or fewer bands."
        )


def _min_empty_segments(events: EventList, n_segments: int, segment: float) -> int:
    """Return a lower limit on the number of segments without events."""
    n_empty = max(n_segments - events.n_rows, 0)
    if events.n_detectors == 1:
        inside_dropouts = (gtis.lengths(events.dropouts) // segment - 1).clip(0).sum()
        n_empty = max(n_empty, int(inside_dropouts))
    return min(n_empty, n_segments)


def warn_if_dropouts(plan: PassPlan) -> None:
    """Warn if the segments include gaps that the good times do not mark."""
    for instruments, batch in zip(plan.observations, plan.batches, strict=True):
        for data, starts in zip(instruments, batch.starts, strict=True):
            if len(starts) and len(data.dropouts):
                _warn_if_dropouts_in_segments(data, starts, plan.segment)


def _warn_if_dropouts_in_segments(data: Observation, starts: FloatArray, segment: float) -> None:
    dropout_starts, dropout_stops, n_expected = data.dropouts.T
    used_gti = gtis.merge(np.column_stack([starts, starts + segment]))
    time_in_segments = gtis.good_time_between(used_gti, dropout_starts, dropout_stops)
    expected_rate = n_expected / (dropout_stops - dropout_starts)
    n_missing = time_in_segments * expected_rate
    matters = n_missing > _MIN_MISSING_EVENTS
    if not matters.any():
        return

    gaps = gtis.merge(data.dropouts[matters, :2])
    lost_per_segment = gtis.good_time_between(gaps, starts, starts + segment)
    shortest_that_matters = min(_MIN_MISSING_EVENTS / expected_rate[matters].max(), segment / 2)
    n_affected = np.sum(lost_per_segment > shortest_that_matters)

    longest_gaps = gaps[np.sort(np.argsort(-gtis.lengths(gaps))[:_MAX_LISTED])]
    listed = ", ".join(f"({start:.13g}, {stop:.13g})" for start, stop in longest_gaps)
    advice = f"Drop it with exclude=[{listed}]"
    if len(gaps) > _MAX_LISTED:
        advice += f"; .explore() drops {len(gaps) - _MAX_LISTED} shorter ones too"
    of_detector = " of one detector" if data.n_detectors > 1 else ""
    warn(
        f"{n_affected:,} of the {len(starts):,} segments of {data.info.name} hold "
        f"{lost_per_segment.sum():.4g} s of good time with no event{of_detector}, where about "
        f"{n_missing[matters].sum():,.0f} were expected. Unless the source switched off, that is "
        f"a gap in the data, and it will look like variability. {advice}."
    )


def require_counts(data: Observation, counts_per_segment: FloatArray) -> None:
    """Refuse a pass in which no event fell in any segment."""
    if counts_per_segment.any() or not isinstance(data, EventList):
        return
    if data.n_events:
        cause = (
            f"its {data.n_events:,} events lie in good time that is too short for a segment. "
            "Check the good times, or use a shorter segment."
        )
    else:
        cause = "no selected event lies in the good times. Check the selection and the good times."
    raise ValueError(
        f"The {len(counts_per_segment):,} segments of {data.info.name} hold no counts at all: "
        f"{cause}"
    )
