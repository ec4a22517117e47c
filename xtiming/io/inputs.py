"""Accept the `data` argument in all its forms."""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

from xtiming._typing import ForeignData
from xtiming.data import gti as gtis
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
from xtiming.data.observation import Observation
from xtiming.data.public import observation_of
from xtiming.io.events import read_events
from xtiming.io.foreign import foreign_extensions, is_foreign
from xtiming.io.lightcurves import read_lightcurves
from xtiming.io.sources import holds_rates

#: One observation, or a list of separate ones.
DataLike: TypeAlias = (
    Events | LightCurves | ForeignData | Sequence[Events | LightCurves | ForeignData]
)


def observations(data: DataLike, by: str | None = None, name: str = "data") -> list[Observation]:
    """One observation or a list of them, in any form that users may give."""
    items: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise ValueError(f"{name} is an empty list. Give at least one observation.")
    if len(set(map(id, items))) < len(items):
        raise ValueError(
            f"{name} lists one observation twice, which would shrink the errors. List it once."
        )
    result: list[Observation] = []
    for item in items:
        if is_foreign(item):
            read = read_lightcurves if holds_rates(foreign_extensions(item)[0]) else read_events
            item = read(item)
        if not isinstance(item, Events | LightCurves):
            fix = (
                f"Read the file first: xt.read_events({item!r}) or xt.read_lightcurves(...)."
                if isinstance(item, str | os.PathLike)
                else "Wrap arrays in xt.Events(...) or xt.LightCurves(...)."
            )
            raise TypeError(
                f"{name} must be Events, LightCurves or a list of them; got "
                f"{type(item).__name__}. {fix}"
            )
        if isinstance(item, LightCurves) and by is not None:
            raise ValueError(f"by={by!r} needs events; light curves are in bands already.")
        result.append(
            observation_of(item).with_bands_by(by)
            if isinstance(item, Events)
            else observation_of(item)
        )
    _require_separate_times(result, name)
    return result


def _require_separate_times(data: list[Observation], name: str) -> None:
    """Simultaneous data see the same variations, so they are no new realisations of them."""
    dated = [
        (item.gti + 86400 * sum(epoch), item.info) for item in data if (epoch := item.info.mjdref)
    ]
    dated.sort(key=lambda pair: pair[0][0, 0])
    for (one, first), (two, second) in pairwise(dated):
        if gtis.lengths(gtis.intersect(one, two)).sum() > 0.01 * gtis.lengths(two).sum():
            raise ValueError(
                f"{name} lists separate observations, but {first.name} and {second.name} are "
                "simultaneous, which would make the errors too small. Read simultaneous detectors "
                "together: xt.read_events([first, second])."
            )
