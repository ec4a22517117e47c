"""The spectra behind a one-page summary of an observation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, Norm
from xtiming.check.highlights import halves, highlights
from xtiming.check.survey import Survey
from xtiming.data.observation import Observation
from xtiming.spectra.cross_spectra import direct_spectra
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import make_matrix
from xtiming.spectra.prepare import Settings

_MOST_BANDS, _POWER_REBIN, _LAG_REBIN = 64, 1.05, 1.4


@dataclass(frozen=True, eq=False)
class Summary:
    """`spectra` go against energy, in ranges that were chosen for these `reasons`.

    `powers` and `lag` go against frequency. Data of one band have no `lag`.
    """

    survey: Survey
    gti: Array
    powers: list[xr.Dataset]
    lag: xr.Dataset | None
    spectra: xr.Dataset
    reasons: list[str]

    @property
    def quantities(self) -> list[str]:
        """A band that is its own reference has no lag."""
        return ["time_lag", "covariance"] if self.lag is not None else ["power", "rms"]


def summarised(
    whole: Observation,
    passing: dict[str, Any],
    reference: Any,
    frequencies: Any,
    norm: Norm,
    noise: Any,
) -> Summary:
    """`passing` holds the arguments of a pass; `frequencies` may be None."""
    bands = whole.choose_bands(passing["bands"])
    few = bands if len(bands) <= _MOST_BANDS else bands.group(-(-len(bands) // _MOST_BANDS))
    with_few: dict[str, Any] = passing | {"bands": few.pairs}
    matrix = make_matrix([whole], **with_few)
    chosen = (
        [] if frequencies else sorted(highlights(matrix, noise), key=lambda one: one.low + one.high)
    )
    spectra = direct_spectra(
        [whole],
        Settings(norm=norm, noise=noise),
        **passing,
        reference=reference,
        frequencies=frequencies or [one[:2] for one in chosen],
    )
    settings, (soft, hard) = Settings(norm=norm, errors="frequency", noise=noise), halves(matrix)
    rates = {
        band: matrix["rate"].values @ few.centres_in(np.array([band])) for band in (soft, hard)
    }
    shown = [band for band, rate in rates.items() if rate > 0 or norm == "abs"]
    powers = [matrix_spectra(matrix, settings, rebin=_POWER_REBIN, subject=band) for band in shown]
    lag = None
    if len(bands) > 1:
        against = reference or (soft if soft in shown else None)
        lag = matrix_spectra(matrix, settings, reference=against, rebin=_LAG_REBIN, subject=hard)
    reasons = [one.reason for one in chosen] or [""] * spectra.sizes["frequency"]
    return Summary(Survey.of(whole), whole.gti, powers, lag, spectra, reasons)
