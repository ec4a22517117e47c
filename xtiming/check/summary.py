"""The spectra behind the one-page summary that the command makes."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import xarray as xr

from xtiming._messages import one_warning_per_cause, warn
from xtiming._typing import BandsLike, Detrend, FloatArray, Norm, NumberLike, RangeLike, RangesLike
from xtiming.check.highlights import find_highlights, soft_and_hard_bands
from xtiming.check.survey import Survey, make_survey
from xtiming.data.observation import Observation
from xtiming.noise.models import NoiseLike
from xtiming.spectra.cross_spectra import direct_spectra
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import make_matrix, read_matrices
from xtiming.spectra.prepare import Settings
from xtiming.stats.numerics import real_diagonal

#: More bands than this are joined in the matrix, and their spectra take a second pass.
_MAX_MATRIX_BANDS = 64
_POWER_REBIN = 1.05
_LAG_REBIN = 1.4


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """An overview of one observation."""

    survey: Survey
    gti: FloatArray
    #: The power spectra of a soft and a hard band.
    powers: list[xr.Dataset]
    #: The hard band's lag against frequency. Data with a single band have none.
    lag: xr.Dataset | None
    #: Spectra against energy, and why each of their ranges was chosen.
    spectra: xr.Dataset
    reasons: list[str]

    @property
    def quantities(self) -> list[str]:
        """The quantities to show against energy."""
        return ["power", "rms"] if self.lag is None else ["time_lag", "covariance"]


def _choose_norm(matrix: xr.Dataset) -> Norm:
    matrices = read_matrices(matrix, "The summary").pooled
    varies = real_diagonal(matrices.real).any(axis=0)
    if np.all(matrices.summary.rate[varies] > 0):
        return "frac"
    warn("A band has no mean rate above zero to divide by, so powers and amplitudes are absolute.")
    return "abs"


@one_warning_per_cause
def make_summary(
    data: Observation,
    *,
    segment: NumberLike,
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
    detrend: Detrend | None = None,
    reference: RangeLike | None = None,
    frequencies: RangesLike | None = None,
    norm: Norm | None = None,
    noise: NoiseLike = "auto",
) -> Summary:
    """Summarise an observation. Without `frequencies`, its highlights are used."""
    all_bands = data.choose_bands(bands)
    matrix_bands = all_bands
    has_several_bands = len(matrix_bands) > 1
    if len(matrix_bands) > _MAX_MATRIX_BANDS:
        matrix_bands = matrix_bands.group(ceil(len(matrix_bands) / _MAX_MATRIX_BANDS))
    matrix = make_matrix(
        [data],
        segment=segment,
        dt=dt,
        bands=matrix_bands.pairs,
        detrend=detrend,
        frequencies=frequencies,
    )

    if norm is None:
        norm = _choose_norm(matrix)
    reasons = None
    if frequencies is None:
        highlights = sorted(find_highlights(matrix, noise), key=lambda each: each.low + each.high)
        frequencies = [(each.low, each.high) for each in highlights]
        reasons = [each.reason for each in highlights]
    settings = Settings(norm=norm, noise=noise)
    if matrix_bands is all_bands:
        spectra = matrix_spectra(matrix, settings, reference=reference, frequencies=frequencies)
    else:
        spectra = direct_spectra(
            [data],
            settings,
            segment=segment,
            dt=dt,
            bands=all_bands.pairs,
            detrend=detrend,
            reference=reference,
            frequencies=frequencies,
        )

    soft, hard = soft_and_hard_bands(matrix)
    usable_bands = []
    for band in dict.fromkeys([soft, hard]):
        rate = matrix["rate"].values @ matrix_bands.centres_in(np.array([band]))
        if rate > 0 or norm == "abs":
            usable_bands.append(band)
    settings = replace(settings, errors="frequency")
    powers = [
        matrix_spectra(matrix, settings, subject=band, rebin=_POWER_REBIN) for band in usable_bands
    ]

    lag = None
    if has_several_bands:
        if reference is None and soft in usable_bands:
            reference = soft
        lag = matrix_spectra(matrix, settings, reference=reference, subject=hard, rebin=_LAG_REBIN)

    return Summary(
        survey=make_survey(data),
        gti=data.gti,
        powers=powers,
        lag=lag,
        spectra=spectra,
        reasons=reasons or [""] * spectra.sizes["frequency"],
    )
