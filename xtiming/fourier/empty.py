"""What a pass says of good time that holds no events."""

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.fourier.segments import Plan

_MISSED = 10  # events that a segment must lack to be counted
_MOST_EMPTY = 2e9  # time bins of empty segments, which take about ten seconds
_LISTED = 3


def check_good_time(plan: Plan) -> None:
    """Refuse a long pass over mostly empty segments, and warn of holes in the rest."""
    pairs = list(zip(plan.observations, plan.pieces, strict=True))
    empty = sum(_surely_empty(group[0], len(piece), plan.segment) for group, piece in pairs)
    if empty > plan.n_segments / 2 and empty * plan.bins * plan.channels > _MOST_EMPTY:
        raise ValueError(
            f"At least {empty:,} of the {plan.n_segments:,} segments of "
            f"{plan.observations[0][0].info.name} hold no event, and a pass over them would take "
            "long. Check the good times, or use a longer segment, a longer dt or fewer bands."
        )
    for group, piece in pairs:
        for item, starts in zip(group, piece.starts, strict=True):
            _warn_of_holes(item, starts, plan.segment)


def _surely_empty(data: Observation, segments: int, length: float) -> int:
    if not isinstance(data, EventList):
        return 0
    spare = segments - sum(len(stream.table) for stream in data.streams)
    inside = (gtis.lengths(data.dropouts[:, :2]) // length - 1).clip(0).sum() * (
        data.n_detectors == 1
    )
    return int(min(max(spare, inside, 0), segments))


def _warn_of_holes(data: Observation, starts: Array, length: float) -> None:
    if not len(holes := data.dropouts) or not len(starts):
        return
    used = gtis.good_time_between(
        gtis.merge(np.c_[starts, starts + length]), holes[:, 0], holes[:, 1]
    )
    rates = holes[:, 2] / gtis.lengths(holes[:, :2])
    if not np.any(inside := used * rates > _MISSED):
        return
    spans = gtis.merge(holes[inside, :2])
    lost = gtis.good_time_between(spans, starts, starts + length)
    touched = np.sum(lost > min(_MISSED / rates[inside].max(), length / 2))
    longest = spans[np.sort(np.argsort(-gtis.lengths(spans))[:_LISTED])]
    listed = [f"({start:.13g}, {stop:.13g})" for start, stop in longest]
    more = f"; .explore() drops {len(spans) - _LISTED} shorter ones too" * (len(spans) > _LISTED)
    detector = " of one detector" * (data.n_detectors > 1)
    warn(
        f"{touched:,} of the {len(starts):,} segments of {data.info.name} hold {lost.sum():.4g} s "
        f"of good time with no event{detector}, where about {used[inside] @ rates[inside]:,.0f} "
        "were expected. Unless the source went out, that is a gap, which passes for variability. "
        f"Drop it with exclude=[{', '.join(listed)}]{more}."
    )


def require_counts(plan: Plan, totals: Array, side: int) -> None:
    """Refuse a pass in whose segments no event fell; `totals` are their counts."""
    if not totals.any() and isinstance(data := plan.observations[0][side], EventList):
        raise ValueError(
            f"The {plan.n_segments:,} segments of {data.info.name} hold no counts at all: "
            + (
                f"its {data.n_events:,} events lie in good time that is too short for a segment. "
                "Check the good times, or use a shorter segment."
                if data.n_events
                else "no selected event lies in the good times. Check both."
            )
        )
