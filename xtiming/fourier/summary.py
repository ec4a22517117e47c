"""Rates, counting noise and facts about the segments that a pass used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtiming._messages import printable
from xtiming._typing import Array
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import Observation
from xtiming.fourier.accumulate import RunningSums
from xtiming.fourier.curve_noise import extra_curve_noise
from xtiming.fourier.detrend import white_noise_factor
from xtiming.fourier.empty_time import require_counts
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.fourier.segments import PassPlan

#: Attributes that describe the data and their segments, which spectra take over from a matrix.
FACTS = (
    *("mission", "instrument", "target", "inputs", "segment", "dt", "n_segments", "exposure"),
    *("exposure_lost", "filled_bins", "total_rate", "detectors", "dead_fraction", "raw_counts"),
)
#: The rest of them, with their values in format 1, which lacked them.
LATER_FACTS = {"segment_rate_rms": 0.0, "detrend": "none", "noise_spread": 0.0}
#: Those that differ from block to block.
BLOCK_FACTS = {
    "n_segments": "Segments",
    "exposure": "Exposure",
    "filled_bins": "Time bins that bridge a gap",
    "total_rate": "Rate of all events, in a band or not",
    "segment_rate_rms": "Fractional rms of the segments' rates beyond noise; negative if below",
    "detectors": "Detectors; 0 if their number changes",
    "dead_fraction": "Dead time in the headers",
}


@dataclass(frozen=True, eq=False)
class PassSummary:
    """What the noise models need to know of one instrument. Noise is (bin, channel), in `abs`."""

    grid: FrequencyRanges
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

    def white(self, bins: FrequencyRanges) -> Array:
        """The shape that the pass has given white noise."""
        return white_noise_factor(self.facts["detrend"], self.bins, bins)


def to_abs(plan: PassPlan, grid: FrequencyRanges) -> Array:
    """The factor from sums of |FFT(counts)|² to mean power in `abs`, as (block, bin)."""
    return 2 / (plan.segment * np.outer(np.bincount(plan.block_index), grid.n_harmonics))


def joined(texts: Any, separator: str = ", ") -> str:
    """The distinct, non-empty texts as one attribute."""
    return separator.join(dict.fromkeys(printable(text) for text in texts if text))


def summarise(
    plan: PassPlan, running: RunningSums, grid: FrequencyRanges, side: int = 0
) -> list[PassSummary]:
    """Each block's summary of the subject (`side` 0), or of another instrument's reference (1)."""
    data = [group[side] for group in plan.observations]
    channels = slice(len(plan.bands)) if side == 0 else slice(len(plan.bands), None)
    totals, owners = running.segment_counts[side], plan.observation_index
    starts = np.concatenate([piece.starts[side] for piece in plan.batches])
    white = white_noise_factor(plan.detrend, plan.n_bins, grid)[:, None]
    require_counts(data[0], totals)
    shared = _shared_facts(plan, data)
    errors = any(isinstance(item, CurveSet) and item.error is not None for item in data)
    bridged = [isinstance(item, CurveSet) and bool(item.filled.any()) for item in data]
    summaries = []
    for counts, members in zip(
        running.block_counts[:, channels], plan.segments_by_block(), strict=True
    ):
        exposure, numbers = len(members) * plan.segment, np.unique(owners[members]).tolist()
        rate = counts / exposure
        counting, beyond, filled = 2 * rate * white, np.zeros(1), 0
        for number in numbers:
            if isinstance(item := data[number], CurveSet) and (errors or bridged[number]):
                own = starts[members[owners[members] == number]]
                added = extra_curve_noise(
                    item, own, dt=plan.dt, n_bins=plan.n_bins, grid=grid, detrend=plan.detrend
                )
                counting = counting + added.from_gaps / len(members)
                beyond, filled = (
                    beyond + added.from_errors / len(members),
                    filled + added.n_filled_bins,
                )
        detectors = {data[number].n_detectors for number in numbers}
        facts = shared | {
            "n_segments": len(members),
            "exposure": exposure,
            "filled_bins": filled,
            "total_rate": float(totals[members].sum() / exposure),
            "segment_rate_rms": _intrinsic_rms(totals[members]),
            "detectors": detectors.pop() if len(detectors) == 1 else 0,
            "dead_fraction": max(data[number].info.dead_fraction for number in numbers),
        }
        error_noise = (counting + beyond).clip(0) if errors else None
        summaries.append(PassSummary(grid, rate, counting, error_noise, facts))
    return summaries


def _shared_facts(plan: PassPlan, data: list[Observation]) -> dict[str, Any]:
    infos = [item.info for item in data]
    lost = sum(item.exposure for item in data) - plan.n_segments * plan.segment
    return {
        "mission": joined(info.mission for info in infos),
        "instrument": joined(info.instrument for info in infos),
        "target": joined(info.target for info in infos),
        "inputs": joined((name for info in infos for name in info.files), "\n"),
        "segment": plan.segment,
        "dt": plan.dt,
        "detrend": plan.detrend,
        "exposure_lost": max(round(lost, 5), 0.0),
        "noise_spread": 0.0,
        "raw_counts": int(all(item.holds_counts() for item in data)),
    }


def _intrinsic_rms(counts: Array) -> float:
    """The fractional rms of counts beyond their Poisson noise.

    It is negative if they vary by less than that, so that blocks can be pooled without bias.
    """
    mean = counts.mean()
    excess = counts.var() - mean
    return float(np.sign(excess) * np.sqrt(abs(excess)) / mean) if mean > 0 else 0.0
