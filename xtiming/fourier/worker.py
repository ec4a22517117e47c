"""One worker's share of a pass: bin, transform and add, a few segments at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from xtiming._typing import Array
from xtiming.fourier.detrend import NONE, subtract_lines
from xtiming.fourier.segments import Piece
from xtiming.fourier.sums import Sums

_CACHED_BYTES = 2**22  # segments are binned and transformed in groups that stay in cache
_GATHERED_BYTES = 2**26


@dataclass
class RunningSums:
    """What a pass has added up so far. A worker holds the sums of only the blocks it has met."""

    counts: Array  # (block, channel)
    observation_counts: Array  # (observation, channel)
    sums: dict[int, Array] = field(default_factory=dict)
    totals: list[Array] = field(default_factory=list)  # (binner, segment): events, in a band or not
    cube: Array | None = None  # working space, kept from batch to batch

    def absorb(self, later: "RunningSums") -> "RunningSums":
        for block, sums in later.sums.items():
            if block in self.sums:
                self.sums[block] += sums
            else:
                self.sums[block] = sums
        self.counts += later.counts
        self.observation_counts += later.observation_counts
        self.totals += later.totals
        return self


@dataclass(frozen=True)
class Worker:
    """The steps of a pass, for segments of `channels` × `bins`."""

    recipe: Sums
    channels: int
    bins: int
    blocks: int
    observations: int
    detrend: str = NONE

    @property
    def row(self) -> int:
        """An even length, for BLAS; and no power of two, whose rows would share cache lines."""
        return self.bins + 8 + self.bins % 2

    @property
    def segment_bytes(self) -> int:
        return 8 * self.channels * self.row

    @property
    def group(self) -> int:
        return max(_CACHED_BYTES // self.segment_bytes, 1)

    @property
    def batch(self) -> int:
        """Segments held at once. A matrix costs less a segment when many are added together."""
        if not self.recipe.gathers:
            return self.group
        return max(min(_GATHERED_BYTES // self.segment_bytes, 16), self.group)

    @property
    def sums_bytes(self) -> float:
        return 8 * float(np.prod(self.recipe.shape, dtype=float))

    @property
    def bytes(self) -> float:
        """The most memory that one worker holds: its cube, the FFT's tables and some sums."""
        return self.batch * self.segment_bytes + 48 * self.bins + self.sums_bytes

    def step(self, piece: Piece, running: RunningSums | None = None) -> RunningSums:
        """Add a batch of consecutive segments to the running sums."""
        # The packed real transform is the one that SciPy does in place.
        from scipy.fftpack import rfft

        if running is None:
            running = RunningSums(
                np.zeros((self.blocks, self.channels)), np.zeros((self.observations, self.channels))
            )
        if running.cube is None or len(running.cube) < len(piece):
            running.cube = None
            running.cube = np.empty((len(piece), self.channels, self.row))
        cube = running.cube[: len(piece)]
        for first in range(0, len(piece), self.group):
            part = slice(first, first + self.group)
            group, totals, channel = cube[part], [], 0
            for binner, starts in zip(piece.binners, piece.starts[:, part], strict=True):
                totals.append(binner.fill(group[:, channel:], starts))
                channel += binner.n_channels
            running.totals.append(np.array(totals))
            counts = group[..., : self.bins]
            if self.detrend != NONE:
                subtract_lines(counts)
            transformed = rfft(counts, overwrite_x=True)
            if not np.may_share_memory(transformed, counts):
                counts[:] = transformed
        np.add.at(running.counts, piece.blocks, cube[..., 0])
        running.observation_counts[piece.observation] += cube[..., 0].sum(axis=0)
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(piece.blocks)) + 1, len(piece)]):
            if (block := int(piece.blocks[first])) not in running.sums:
                running.sums[block] = np.zeros(self.recipe.shape)
            self.recipe.add(running.sums[block], cube[first:stop])
        return running

    def run(self, batches: Sequence[Piece]) -> RunningSums:
        """Fresh sums of several batches, without their working space."""
        running = self.step(batches[0])
        for batch in batches[1:]:
            self.step(batch, running)
        running.cube = None
        return running
