"""Let the data test their own error bars."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtiming._typing import Physical
from xtiming.check.halves import misjudged
from xtiming.check.split_test import split_test
from xtiming.check.words import verdict
from xtiming.data.units import as_positive
from xtiming.fourier.segments import PassPlan
from xtiming.noise.models import NoiseLike
from xtiming.spectra.reference import ReferenceLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOLERATED = 0.05  # fractional error of an error bar


@dataclass(frozen=True, eq=False, repr=False)
class ErrorCheck:
    """The result of `check_errors`.

    Attributes
    ----------
    passed : bool
        Whether some range could be tested, and the errors along energy have the right size in all.
    verdict : str
        The findings in words, with the likely cause and its remedy. It also reports what biases
        values: leakage, uncorrected dead time, and power far from a range's mean frequency.
    data : xarray.Dataset
        `chi2` along frequency, split, part and formula ("energy", "frequency", "covariance", and
        "shape": errors along energy with a common scale and phase taken out, which the verdict
        rests on); `scatter_over_error` and its
        `uncertainty` for the errors along energy; and `segment_rate`. ``data.attrs["dof"]`` is the
        degrees of freedom. A range without a clear signal is NaN.
    """

    passed: bool
    verdict: str
    data: xr.Dataset

    def __repr__(self) -> str:
        return self.verdict

    def figure(self, *, width: str | float = "page") -> Figure:
        """Rate against time, and χ² in each range, as a Matplotlib figure."""
        from xtiming.viz.print.checks import check_figure

        return check_figure(self.data, width)


def run_error_check(
    plan: PassPlan,
    *,
    reference: ReferenceLike | None,
    frequencies: Physical,
    noise: NoiseLike,
    scale: float,
    splits: int,
    seed: int | None,
    flat: bool,
) -> ErrorCheck:
    """See `xtiming.check_errors`."""
    if not isinstance(splits, int) or splits < 20:
        raise ValueError(f"splits must be a whole number from 20; got {splits!r}.")
    factor = as_positive(scale, "", "scale")
    result = split_test(plan, reference, frequencies, noise, splits, seed, flat)
    result["chi2"].values /= factor**2
    along_energy = result["chi2"].sel(formula="shape").mean("part", skipna=False).values
    ratio, doubt = np.array(
        [misjudged(chi2, result.attrs["dof"], plan.n_segments) for chi2 in along_energy]
    ).T
    result = result.assign(
        scatter_over_error=("frequency", ratio), uncertainty=("frequency", doubt)
    )
    wrong = np.abs(ratio - 1) > np.maximum(_TOLERATED, 3 * doubt)
    passed = bool(np.isfinite(ratio).any() and not wrong.any())
    return ErrorCheck(passed, verdict(result, wrong, passed, factor), result)
