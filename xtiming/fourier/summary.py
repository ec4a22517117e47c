"""Rates, counting noise and facts about the segments that a pass used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtiming._messages import printable, warn
from xtiming._typing import Array
from xtiming.data.curve_set import CurveSet
from xtiming.fourier.binning import CurveBinner
from xtiming.fourier.detrend import NONE, white_noise_factor
from xtiming.fourier.grid import Ranges
from xtiming.fourier.noise import summed_noise, used_rows
from xtiming.fourier.segments import Plan
from xtiming.fourier.worker import RunningSums

#: Attributes that describe the data and their segments, which spectra take over from a matrix.
FACTS = (
    *("mission", "instrument", "target", "inputs", "segment", "dt", "n_segments", "exposure"),
    *("exposure_lost", "filled_bins", "total_rate", "detectors", "dead_fraction", "raw_counts"),
)
#: The rest of them, with their values in format 1, which lacked them.
LATER_FACTS = {"segment_rate_rms": 0.0, "detrend": NONE, "noise_spread": 0.0}
_NEVER_EMPTY_FROM = 30  # mean events a segment


@dataclass(frozen=True, eq=False)
class PassSummary:
    """What the noise models need to know of one instrument. Noise is (bin, channel), in `abs`."""

    grid: Ranges
    rate: Array
    counting_noise: Array
    error_noise: Array | None
    facts: dict[str, Any]

    @property
    def bins(self) -> int:
        """The time bins in a segment."""
        return round(self.facts["segment"] / self.facts["dt"])

    @property
    def plain_noise(self) -> Array:
        """The noise of the errors if there are any, and otherwise that of the counts."""
        return self.counting_noise if self.error_noise is None else self.error_noise

    def white(self, bins: Ranges) -> Array:
        """The shape that the pass has given white noise."""
        return white_noise_factor(self.facts["detrend"], self.bins, bins)


def to_abs(plan: Plan, grid: Ranges) -> Array:
    """The factor from sums of |FFT(counts)|² in each bin to mean power in `abs`."""
    return 2 / (plan.segment * plan.n_segments * grid.count)


def joined(texts: Any, separator: str = ", ") -> str:
    """The distinct, non-empty texts as one attribute."""
    return separator.join(dict.fromkeys(printable(text) for text in texts if text))


def summarise(plan: Plan, running: RunningSums, grid: Ranges, side: int = 0) -> PassSummary:
    """The summary of the subject (`side` 0) or of a reference from another instrument (1)."""
    data = [group[side] for group in plan.observations]
    exposure = plan.n_segments * plan.segment
    channels = slice(len(plan.bands)) if side == 0 else slice(len(plan.bands), None)
    totals = np.concatenate(running.totals, axis=1)[side]
    rate = running.counts[:, channels].sum(axis=0) / exposure
    white = white_noise_factor(plan.detrend, plan.bins, grid)[:, None]
    counting = 2 * rate * white
    beyond_counting, filled, errors = np.zeros_like(counting), 0, False
    each_total = np.split(totals, np.cumsum([len(piece) for piece in plan.pieces])[:-1])
    for item, piece, own in zip(data, plan.pieces, each_total, strict=True):
        binner, starts = piece.binners[side], piece.starts[side]
        if not isinstance(item, CurveSet) or not isinstance(binner, CurveBinner):
            _warn_of_empty_segments(own, starts, item.info.name)
            continue
        if item.error is None and not item.filled.any():
            continue
        used = used_rows(binner, starts)
        filled += int(np.sum(item.filled & used))
        plain = 2 * item.rate.sum(axis=1, where=used, dtype=float) / (binner.bins * binner.factor)
        poisson = plain = plain * white
        if item.filled.any():
            poisson = summed_noise(item, binner, starts, item.rate / item.dt, grid, plan.detrend)
            counting += (poisson - plain) / plan.n_segments
        if item.error is not None:
            measured = summed_noise(
                item, binner, starts, np.square(item.error, dtype=float), grid, plan.detrend
            )
            beyond_counting += (measured - poisson) / plan.n_segments
            errors = True
    infos = [item.info for item in data]
    detectors = {item.detectors for item in data}
    facts = {
        "mission": joined(info.mission for info in infos),
        "instrument": joined(info.instrument for info in infos),
        "target": joined(info.target for info in infos),
        "inputs": joined((name for info in infos for name in info.files), "\n"),
        "segment": plan.segment,
        "dt": plan.dt,
        "detrend": plan.detrend,
        "n_segments": plan.n_segments,
        "exposure": exposure,
        "exposure_lost": max(round(sum(item.exposure for item in data) - exposure, 5), 0.0),
        "filled_bins": filled,
        "total_rate": float(totals.sum() / exposure),
        "segment_rate_rms": _intrinsic_rms(totals),
        "noise_spread": 0.0,
        "detectors": detectors.pop() if len(detectors) == 1 else 0,
        "dead_fraction": max(info.dead_fraction for info in infos),
        "raw_counts": int(all(x.holds_counts() for x in data)),
    }
    error_noise = (counting + beyond_counting).clip(0) if errors else None
    return PassSummary(grid, rate, counting, error_noise, facts)


def _intrinsic_rms(counts: Array) -> float:
    """The fractional rms of counts beyond their Poisson noise."""
    mean = counts.mean()
    return float(np.sqrt(max(counts.var() - mean, 0)) / mean) if mean > 0 else 0.0


def _warn_of_empty_segments(totals: Array, starts: Array, name: str) -> None:
    empty = totals == 0
    if empty.any() and not empty.all() and np.median(totals[~empty]) > _NEVER_EMPTY_FROM:
        warn(
            f"{empty.sum()} of the {len(totals)} segments of {name} hold no event at all, the "
            f"first from {starts[empty][0]:.12g} s, where the others hold about "
            f"{np.median(totals[~empty]):.0f}. The good times seem to cover a gap, which biases "
            "rates and noise. Leave it out with gti= or time_range=."
        )
