"""The first look at an observation: the segments and power spectra that some settings give."""

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
import xarray as xr

from xtiming._messages import one_warning_per_cause
from xtiming._typing import BandsLike, BoolArray, Detrend, FloatArray, IntArray, NumberLike
from xtiming.check.survey import Survey, make_survey
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.observation import Observation
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.fourier.frequency_bins import FrequencyRanges, geometric_edges, sub_bin_edges
from xtiming.fourier.segments import PassPlan, assign_blocks, plan_pass
from xtiming.io.gti import GtiLike, read_user_gti, select_times
from xtiming.noise.models import NoiseLike, is_given_as_levels
from xtiming.spectra.dataset import read_metadata
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import matrix_dataset, run_matrix_pass
from xtiming.spectra.prepare import Settings

_REBIN = 1.05
_DYNAMIC_REBIN = 1.15
#: The dynamic power spectrum has about this many blocks.
_N_BLOCKS = 100


class Exposures(NamedTuple):
    """Where the good time went, in seconds."""

    used: float
    #: It fits in no segment.
    lost: float
    #: The user has excluded it.
    dropped: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstLook:
    """Some settings in plain numbers, and what they give. Times are (start, stop) rows."""

    segment: float
    dt: float
    bands: Bands
    exclude: FloatArray
    noise: NoiseLike
    detrend: Detrend

    #: These two describe the data before any time was excluded.
    survey: Survey
    all_good_times: FloatArray

    selected: Observation
    segments: FloatArray
    #: The mean and the dynamic power spectrum of the sum of the bands.
    power: xr.Dataset
    dynamic_power: xr.Dataset

    @property
    def exposures(self) -> Exposures:
        used = read_metadata(self.power).exposure
        total = float(gtis.lengths(self.all_good_times).sum())
        kept = self.selected.exposure
        return Exposures(used=used, lost=max(kept - used, 0), dropped=max(total - kept, 0))

    def is_kept(self, bins: FloatArray) -> BoolArray:
        """Return for which time bins most of the good time has not been excluded."""
        kept = gtis.good_time_between(self.selected.gti, *bins.T)
        return kept > gtis.good_time_between(self.all_good_times, *bins.T) / 2


@one_warning_per_cause
def make_first_look(
    data: Observation,
    *,
    segment: NumberLike | None,
    dt: NumberLike | None,
    bands: BandsLike | None,
    exclude: GtiLike | None = None,
    noise: NoiseLike = "auto",
    detrend: Detrend | None = None,
    survey: Survey | None = None,
) -> FirstLook:
    """Choose any settings that are None, and make one pass. An earlier `survey` can be reused."""
    if is_given_as_levels(noise):
        raise ValueError(
            "The first look adds up the bands, so it cannot use noise levels of single bands. Give "
            'a noise model, such as xt.FittedNoise(low, high) or "none", and give the levels to '
            "matrix.xt.explore(noise=...)."
        )
    given_times = read_user_gti(exclude, argument="exclude")
    excluded = np.empty((0, 2)) if given_times is None else given_times.on_clock_of(data.info)
    selected = select_times(data, exclude=excluded if len(excluded) else None)
    segment, dt = choose_segment_and_dt(selected, segment, dt)
    chosen_bands = selected.choose_bands(bands)

    joined_bands = chosen_bands.join_adjacent(np.ones(len(chosen_bands), bool))
    plan = plan_pass([selected], segment=segment, dt=dt, bands=joined_bands.pairs, detrend=detrend)
    matrix = _matrix_of_summed_bands(plan)
    has_positive_rate = np.all(matrix["rate"].mean("block") > 0)
    settings = Settings(
        norm="frac" if has_positive_rate else "abs", errors="frequency", bias="none", noise=noise
    )

    return FirstLook(
        segment=plan.segment,
        dt=plan.dt,
        bands=chosen_bands,
        exclude=excluded,
        noise=noise,
        detrend=plan.detrend,
        survey=survey or make_survey(data),
        all_good_times=data.gti,
        selected=selected,
        segments=np.column_stack([plan.starts, plan.starts + plan.segment]),
        power=matrix_spectra(matrix, settings, rebin=_REBIN),
        dynamic_power=matrix_spectra(
            matrix, replace(settings, per_block=True), rebin=_DYNAMIC_REBIN
        ),
    )


def _matrix_of_summed_bands(plan: PassPlan) -> xr.Dataset:
    stop = plan.harmonic_stop
    edges = np.union1d(sub_bin_edges(stop), geometric_edges(_DYNAMIC_REBIN, stop))
    grid = FrequencyRanges.from_edges(edges, plan.segment)
    matrices, _ = run_matrix_pass(assign_blocks(plan, _choose_blocks(plan)), grid)
    bands = plan.bands
    if len(bands) > 1:  # there are holes between the bands
        overall = Bands(bands.low[:1], bands.high[-1:], bands.label)
        matrices = matrices.sum_channels(np.ones((1, len(bands))), overall)
    return matrix_dataset(matrices)


def _choose_blocks(plan: PassPlan) -> IntArray | int:
    """Put a few segments in each block. If possible, no block spans a gap longer than itself."""
    segments_per_block = ceil(plan.n_segments / _N_BLOCKS)
    follows_long_gap = np.diff(plan.starts) > (segments_per_block + 0.5) * plan.segment
    first_of_visit = np.append(0, np.flatnonzero(follows_long_gap) + 1)
    if len(first_of_visit) > _N_BLOCKS:
        return _N_BLOCKS

    # These three have one value per visit.
    n_segments = np.diff(first_of_visit, append=plan.n_segments)
    n_blocks = np.round(n_segments / segments_per_block).clip(1).astype(int)
    first_block = np.cumsum(n_blocks) - n_blocks

    visit = np.repeat(np.arange(len(n_segments)), n_segments)
    index_in_visit = gtis.index_within_groups(n_segments)
    return first_block[visit] + index_in_visit * n_blocks[visit] // n_segments[visit]
