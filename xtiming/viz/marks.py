"""Where the markers and bars of a curve go, for any plotting library."""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.viz.labels import COLOURS, GREY
from xtiming.viz.points import Points
from xtiming.viz.scales import Scale

_ARROW = 0.07  # of the axis


class Marks(NamedTuple):
    """For each point: a marker, an upright bar, and a bar across.

    `side` is -1 or 1 for a marker that points down or up. Steps and lines are made of the bars.
    """

    x: Array
    y: Array
    side: Array
    upright: Array
    bottom: Array
    top: Array
    left: Array
    level: Array
    right: Array
    right_level: Array
    old_bottom: Array
    old_top: Array


def colour_of(points: Points, number: int) -> str:
    """The colour of the curve of that number."""
    return GREY if points.dropped else points.colour or COLOURS[number % len(COLOURS)]


def marks_of(points: Points, scale: Scale, along: Scale | None = None) -> Marks:
    """`along` is needed only for bins that start at zero."""
    (value, low, high), bins, limited = points.drawn, points.bins, points.limited
    x, (y, side), none = bins.centre, scale.placed(value), np.full(len(value), np.nan)
    left = bins.low if along is None else along.reaching(bins.low)
    if points.style != "points":
        level = scale.reaching(value)
        following = np.r_[level[1:], np.nan]
        if points.style == "line":
            return Marks(x, y, side, x, none, none, x, level, np.roll(x, -1), following, none, none)
        following[:-1][~np.isclose(bins.high[:-1], bins.low[1:], atol=0)] = np.nan  # a gap
        return Marks(
            x, y, side, bins.high, level, following, left, level, bins.high, level, none, none
        )
    level, old = (
        np.where(side == 0, y, np.nan),
        none if points.old_error is None else points.old_error,
    )
    arrows = limited & (side == 0)
    if arrows.any():
        y = np.where(arrows, scale.placed(scale.lowered(y, _ARROW))[0], y)
        low, side = np.where(arrows, y, low), side - arrows
    bottom, top, *older = scale.reaching(np.array([low, high, value - old, value + old]))
    return Marks(x, y, side, x, bottom, top, left, level, bins.high, level, *older)
