"""Give each segment of a pass its block: the sums that it is added to."""

from dataclasses import replace
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np

from xtiming._messages import check_choice, warn
from xtiming._typing import Array, NumbersLike
from xtiming.fourier.segments import Plan

#: A number of blocks, one for each segment or observation, or a label for each segment.
BlocksLike: TypeAlias = Literal["segment", "observation"] | NumbersLike | None


def in_blocks(plan: Plan, blocks: BlocksLike) -> Plan:
    """The plan for a `blocks` argument, without the segments that it leaves out."""
    if blocks is None:
        return plan
    labels = _labels(plan, blocks)
    names = np.unique(labels[labels >= 0])
    if not len(names):
        raise ValueError("blocks leaves out every segment. Give some of them a label of 0 or more.")
    ends = np.cumsum([len(piece) for piece in plan.pieces])[:-1]
    pieces = tuple(
        replace(piece, blocks=np.searchsorted(names, own))[own >= 0]
        for piece, own in zip(plan.pieces, np.split(labels, ends), strict=True)
    )
    return replace(plan, pieces=pieces, labels=names)


def _labels(plan: Plan, blocks: BlocksLike) -> Array:
    count = plan.n_segments
    if isinstance(blocks, str):
        each = {"segment": np.arange(count), "observation": plan.observation_numbers}
        return each[check_choice(blocks, each, "blocks")]
    if isinstance(blocks, Integral) and not isinstance(blocks, bool) and int(blocks) > 0:
        if int(blocks) > count:
            warn(f"blocks={blocks} is more than the {count} segments, so each segment is a block.")
        return np.arange(count) * min(int(blocks), count) // count
    labels = np.asarray(blocks)
    if labels.ndim == 0 or labels.dtype.kind not in "iubf":
        raise ValueError(
            'blocks must be a whole number from 1, "segment", "observation", or one whole number '
            f"for each segment; got {blocks!r:.60}."
        )
    if labels.shape != (count,):
        raise ValueError(
            f"blocks has shape {labels.shape}, and there are {count} segments. Give one label for "
            "each row of xt.segments(data, segment=..., dt=...), with the same arguments."
        )
    if not np.all(np.isfinite(labels) & (labels == np.round(1.0 * labels))):
        raise ValueError(
            "blocks holds labels that are not whole numbers. Turn values into labels with "
            "np.digitize(values, edges), and give -1 to leave a segment out."
        )
    return labels.astype(np.int64)


def block_members(plan: Plan) -> list[Array]:
    """The numbers of each block's segments."""
    blocks = plan.blocks
    return np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks))[:-1])
