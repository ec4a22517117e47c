"""The coordinates along `block`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xtiming.fourier.blocks import block_members
from xtiming.fourier.segments import Plan
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.arrays import each_fact
from xtiming.spectra.schema import described

BLOCK_COORDS = ("block", "start", "stop", "time", "observation")


def block_coords(plan: Plan) -> dict[str, Any]:
    """The labels and times of a plan's blocks; nothing if it has none."""
    if plan.labels is None:
        return {}
    members, starts, numbers = block_members(plan), plan.starts, plan.observation_numbers
    first, last, mean = np.array(
        [(t.min(), t.max(), t.mean()) for t in map(starts.take, members)]
    ).T
    owners = [own[0] if own[0] == own[-1] else -1 for own in map(numbers.take, members)]
    return {
        "block": described("block", plan.labels, "Block"),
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
