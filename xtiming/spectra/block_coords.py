"""The coordinates along `block`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.data.bands import AxisLabel, Bands
from xtiming.fourier.segments import PassPlan
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.arrays import each_fact
from xtiming.spectra.schema import described

BLOCK_COORDS = ("block", "start", "stop", "time", "observation")
TIME, BLOCK = AxisLabel("Time", "s"), AxisLabel("Block", "")


def block_coords(plan: PassPlan) -> dict[str, Any]:
    """The labels and times of a plan's blocks; nothing if it has none."""
    if plan.block_labels is None:
        return {}
    members, starts, numbers = plan.segments_by_block(), plan.starts, plan.observation_index
    first, last, mean = np.array(
        [(t.min(), t.max(), t.mean()) for t in map(starts.take, members)]
    ).T
    owners = [own[0] if own[0] == own[-1] else -1 for own in map(numbers.take, members)]
    return {
        "block": described("block", plan.block_labels, "Block"),
        "start": described("block", first, "Start of the first segment", "s"),
        "stop": described("block", last + plan.segment, "End of the last segment", "s"),
        "time": described("block", mean + plan.segment / 2, "Mean time", "s"),
        "observation": described("block", owners, "Index of the observation; -1 for several"),
    }


def with_exposure(coords: dict[str, Any], summaries: Sequence[PassSummary]) -> dict[str, Any]:
    """The coordinates that a Dataset gets."""
    exposure = described("block", each_fact(summaries, "exposure"), "Exposure", "s")
    return coords | {"exposure": exposure}


def are_observations(coords: dict[str, Any]) -> bool:
    """Whether there are several blocks, each from an observation of its own."""
    numbers = coords["observation"].values if coords else np.zeros(0)
    return 1 < len(numbers) == len(np.unique(numbers[numbers >= 0]))


def take_turns(start: Array, stop: Array) -> bool:
    """Whether blocks that span these times overlap."""
    order = np.argsort(start)
    return bool(np.any(start[order][1:] < (stop - 1e-3 * (stop - start))[order][:-1]))


def block_bins(dataset: xr.Dataset) -> Bands:
    """The times of blocks that follow one another; or else bins round their labels."""
    start, stop, label = (
        np.atleast_1d(dataset[name].values) for name in ("start", "stop", "block")
    )
    if take_turns(start, stop):
        return Bands(label - 0.5, label + 0.5, BLOCK)
    return Bands(start, stop, TIME)
