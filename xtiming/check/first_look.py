"""The first look at an observation: what its settings give."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from xtiming._typing import Array, Norm, Physical
from xtiming.check.survey import Survey
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.observation import Observation
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.fourier.frequency_bins import FrequencyRanges, geometric_edges, sub_bin_edges
from xtiming.fourier.segments import PassPlan, assign_blocks, plan_pass
from xtiming.io.gti import GtiLike, read_user_gti, select_times
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import matrix_dataset, run_matrix_pass
from xtiming.spectra.prepare import Settings

_COLUMNS, _DYNAMIC_REBIN, _REBIN = 100, 1.15, 1.05  # of the dynamic spectrum; and of the mean one


@dataclass(frozen=True, eq=False)
class Choice:
    """Settings in plain numbers. `exclude` holds (start, stop) rows."""

    segment: float
    dt: float
    bands: Bands
    exclude: Array

    @classmethod
    def first(
        cls,
        data: Observation,
        segment: Physical,
        dt: Physical,
        bands: Physical,
        exclude: GtiLike | None,
    ) -> Self:
        """From a user's arguments, with guesses for those that are None."""
        given = read_user_gti(exclude, argument="exclude")
        dropped = np.empty((0, 2)) if given is None else given.on_clock_of(data.info)
        data = select_times(data, exclude=dropped)
        return cls(*choose_segment_and_dt(data, segment, dt), data.choose_bands(bands), dropped)


@dataclass(frozen=True, eq=False)
class FirstLook:
    """The `data` that a choice keeps, its `segments`, and the mean and dynamic power spectra."""

    survey: Survey
    good_times: Array  # of all the data
    choice: Choice
    data: Observation
    segments: Array
    power: xr.Dataset
    dynamic: xr.Dataset

    @classmethod
    def of(cls, whole: Observation, survey: Survey, choice: Choice) -> Self:
        """It takes one pass, in the sum of the bands."""
        data = whole.restrict_times(
            {"exclude": gtis.complement(choice.exclude)} if len(choice.exclude) else {}
        )
        runs = choice.bands.join_adjacent(np.ones(len(choice.bands), bool))
        plan = plan_pass([data], segment=choice.segment, dt=choice.dt, bands=runs.pairs)
        edges = np.union1d(
            sub_bin_edges(plan.harmonic_stop), geometric_edges(_DYNAMIC_REBIN, plan.harmonic_stop)
        )
        blocks, _ = run_matrix_pass(
            assign_blocks(plan, _columns(plan)), FrequencyRanges.from_edges(edges, plan.segment)
        )
        matrix = matrix_dataset(blocks)
        norm: Norm = "frac" if np.all(matrix["rate"].mean("block") > 0) else "abs"
        settings = Settings(norm=norm, errors="frequency", bias="none")
        if len(runs) > 1:  # bands with holes between them
            summed = Bands(runs.low[:1], runs.high[-1:], runs.label)
            blocks = blocks.sum_channels(np.ones((1, len(runs))), summed)
            matrix = matrix_dataset(blocks)
        power = matrix_spectra(matrix, settings, rebin=_REBIN)
        by_block = replace(settings, per_block=True)
        dynamic = matrix_spectra(matrix, by_block, rebin=_DYNAMIC_REBIN)
        segments = np.c_[plan.starts, plan.starts + plan.segment]
        used = replace(choice, dt=plan.dt)
        return cls(survey, whole.gti, used, data, segments, power, dynamic)

    @property
    def exposures(self) -> dict[str, float]:
        """The good time that is used, that fits in no segment, and that was dropped."""
        used, whole = self.power.attrs["exposure"], float(gtis.lengths(self.good_times).sum())
        kept = self.data.exposure
        return {"used": used, "lost": max(kept - used, 0), "dropped": max(whole - kept, 0)}

    def kept(self, bins: Array) -> Array:
        """Which of these (start, stop) rows are mostly kept."""
        now, ever = (
            gtis.good_time_between(gti, *bins.T) for gti in (self.data.gti, self.good_times)
        )
        return now > ever / 2


def _columns(plan: PassPlan) -> Array | int:
    """Blocks of a few segments, none of which spans a gap longer than itself."""
    size = -(-plan.n_segments // _COLUMNS)
    breaks = np.r_[0, np.flatnonzero(np.diff(plan.starts) > (size + 0.5) * plan.segment) + 1]
    if len(breaks) > _COLUMNS:
        return _COLUMNS
    counts = np.diff(breaks, append=plan.n_segments)
    each = np.round(counts / size).clip(1).astype(int)
    within = gtis.index_within_groups(counts) * np.repeat(each, counts) // np.repeat(counts, counts)
    return np.repeat(np.cumsum(each) - each, counts) + within
