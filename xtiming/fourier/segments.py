"""Settle the time bins, bands and segments of a pass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtiming._memory import format_bytes
from xtiming._messages import check_choice
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.clock import round_to_ticks, round_to_ticks_and_warn
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation, mjdref_shift, time_shift
from xtiming.data.units import as_positive
from xtiming.fourier.binning import Binner, make_binner
from xtiming.fourier.detrend import ENDS, NONE
from xtiming.fourier.grid import harmonic_stop

DEFAULT_BINS = 4096


@dataclass(frozen=True, eq=False)
class Piece:
    """Segments of one observation. A second binner is a reference from another instrument."""

    binners: tuple[Binner, ...]
    starts: Array  # (binner, segment), each row on the clock of its binner
    observation: int
    blocks: Array  # of each segment: the index of the sums that it is added to

    def __len__(self) -> int:
        return self.starts.shape[1]

    def __getitem__(self, segments: slice | Array) -> "Piece":
        return replace(self, starts=self.starts[:, segments], blocks=self.blocks[segments])

    def portable(self) -> "Piece":
        """The same, without the data that these segments do not need."""
        pairs = zip(self.binners, self.starts, strict=True)
        return replace(self, binners=tuple(binner.cut(starts) for binner, starts in pairs))


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is settled before the data are read."""

    observations: tuple[tuple[Observation, ...], ...]  # the data behind each piece's binners
    pieces: tuple[Piece, ...]
    bands: Bands
    dt: float
    bins: int
    detrend: str
    labels: Array | None = None  # of the blocks, if segments are kept apart

    @property
    def segment(self) -> float:
        return float(f"{self.bins * self.dt:.15g}")

    @property
    def stop(self) -> int:
        return harmonic_stop(self.bins)

    @property
    def n_segments(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def n_blocks(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def blocks(self) -> Array:
        """The index of each segment's block."""
        return np.concatenate([piece.blocks for piece in self.pieces])

    @property
    def observation_numbers(self) -> Array:
        """The index of each segment's observation."""
        return np.repeat(np.arange(len(self.pieces)), [len(piece) for piece in self.pieces])

    @property
    def starts(self) -> Array:
        """The start of each segment, counted from the epoch of the first observation."""
        infos = [group[0].info for group in self.observations]
        pairs = zip(self.pieces, infos, strict=True)
        return np.concatenate([p.starts[0] + mjdref_shift(info, infos[0]) for p, info in pairs])

    @property
    def channels(self) -> int:
        """The bands, and those of a reference from another instrument."""
        return sum(binner.n_channels for binner in self.pieces[0].binners)


def plan_pass(
    data: Sequence[Observation],
    segment: Physical,
    dt: Physical,
    bands: Physical,
    partners: Sequence[tuple[Observation, Bands]] = (),
    *,
    detrend: str | None = None,
) -> Plan:
    """Plan a pass over `data`, each optionally with one band of a simultaneous partner."""
    trend = NONE if detrend is None else check_choice(detrend, (ENDS, NONE), "detrend")
    length = as_positive(segment, "s", "segment")
    step = _time_step([*data, *(other for other, _ in partners)], length, dt)
    bins = int(length / step * (1 + 1e-7))
    if bins < 3:
        raise ValueError(
            f"segment = {length:g} s holds {bins} bins of dt = {step:g} s, and a Fourier frequency "
            "needs 3. Use a longer segment or a shorter dt."
        )
    if bins >= 2**31:
        raise MemoryError(
            f"A segment of {bins:,} bins needs {format_bytes(8 * bins)} of memory for each band, and "
            "is too long to transform. Use a shorter segment or a longer dt."
        )
    used = _common_bands(data, bands)
    groups = [[(item, used), *partners[i : i + 1]] for i, item in enumerate(data)]
    groups = [
        [(x.in_bands(b) if isinstance(x, CurveSet) else x, b) for x, b in group] for group in groups
    ]
    pieces, stretches = zip(
        *(_piece(group, step, bins, at) for at, group in enumerate(groups)), strict=True
    )
    if not any(map(len, pieces)):
        curves = any(isinstance(item, CurveSet) for item in data)
        raise ValueError(
            f"segment = {length:g} s is longer than the longest good stretch of "
            f"{data[0].info.name}{' shared with the reference' if partners else ''}, "
            f"{max(stretches):.6g} s. Use a shorter segment"
            + (", or bridge short gaps with .fill_gaps(seconds)." if curves else ".")
        )
    observations = tuple(tuple(item for item, _ in group) for group in groups)
    return Plan(observations, pieces, used, step, bins, trend)


def _time_step(data: Sequence[Observation], segment: float, dt: Physical) -> float:
    native = [item.dt for item in data if isinstance(item, CurveSet)]
    step = max(native, default=segment / DEFAULT_BINS) if dt is None else as_positive(dt, "s", "dt")
    clocks = [
        (item.info.clock_tick, item.info.name) for item in data if isinstance(item, EventList)
    ]
    if not native:
        coarsest = max(clock or 0.0 for clock, _ in clocks)
        step = (round_to_ticks if dt is None else round_to_ticks_and_warn)(step, coarsest or None)
    for own in native:
        if abs(step / own - max(round(step / own), 1)) > 1e-6 * step / own:
            raise ValueError(
                f"dt = {step:.9g} s is not a whole number of the light curve's {own:.9g} s bins. "
                f"Use a multiple, such as dt={max(round(step / own), 1) * own:.12g}."
            )
    if native:
        step = round(step / native[0]) * native[0]
    for clock, name in clocks:
        if round_to_ticks(step, clock) != step:
            raise ValueError(
                f"dt = {step:.9g} s is not a whole number of the {clock:.9g} s ticks of {name}, "
                "which would add false power. Give a dt that suits every input's clock."
            )
    return step


def _common_bands(data: Sequence[Observation], bands: Physical) -> Bands:
    used: list[Bands] = []
    for item in data:
        follows = used and isinstance(item, EventList)  # its default bands would be its own
        used.append(item.choose_bands(used[0].pairs if follows else bands))
        if not used[-1].matches(used[0]):
            raise ValueError(
                f"The observations have different bands: {len(used[0])} over {used[0].describe()} in "
                f"{data[0].info.name}, and {len(used[-1])} over {used[-1].describe()} in "
                f"{item.info.name}. Give bands whose edges all of them have."
            )
    return used[0]


def _piece(
    group: list[tuple[Observation, Bands]], dt: float, bins: int, number: int
) -> tuple[Piece, float]:
    """The segments common to simultaneous data, and their longest common good stretch."""
    data = [item for item, _ in group]
    shifts = np.array([0.0, *(time_shift(item.info, data[0].info) for item in data[1:])])
    common = gtis.intersect(*(item.gti + s for item, s in zip(data, shifts, strict=True)))
    if not len(common):
        raise ValueError(
            f"{data[0].info.name} and the reference, {data[-1].info.name}, have no good time in "
            "common. A reference from another instrument must be simultaneous."
        )
    # Segments follow the grid of a light curve, if there is one.
    curves = [(item, s) for item, s in zip(data, shifts, strict=True) if isinstance(item, CurveSet)]
    if curves:
        leader, shift = curves[0]
        inside = common - shift if len(data) > 1 else None
        starts = leader.segment_starts(bins * round(dt / leader.dt), inside) + shift
    else:
        starts = gtis.segment_starts(common, bins * dt)
    for follower, shift in curves[1:]:
        _require_aligned(curves[0][0], follower, starts - shift)
    binners = tuple(make_binner(item, bands, dt, bins) for item, bands in group)
    piece = Piece(binners, starts - shifts[:, None], number, np.zeros(len(starts), np.int64))
    return piece, float(gtis.lengths(common).max())


def _require_aligned(leader: CurveSet, follower: CurveSet, starts: Array) -> None:
    rows = np.searchsorted(follower.time, starts).clip(max=len(follower.time) - 1)
    offset = np.abs(follower.time[rows] - follower.dt / 2 - starts).max(initial=0.0)
    if offset > 1e-3 * follower.dt + 2 * gtis.rounding_error(follower.time):
        raise ValueError(
            f"The time bins of {leader.info.name} and {follower.info.name} are offset by "
            f"{offset:.3g} s, which would show as a lag. Extract both on one grid."
        )
