"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtiming._typing import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xtiming.viz.print.paper import AxesLike


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The result of ``.xt.fit``.

    Attributes
    ----------
    parameters, errors : dict
        Best values and 1σ errors. ``scale_1``, ``scale_2``, ... are the normalisations of later
        frequency ranges, relative to the first.
    covariance : array
        The parameters' covariance, in the same order.
    chi2, dof, null_probability : float, int, float
    error_formula : str
        The errors that were used.
    axis : str
        "energy" or "frequency".
    residuals : xarray.Dataset
        The fitted spectra with `model`, `residual` (in σ), `ratio` and `used`.
    """

    parameters: Mapping[str, float]
    errors: Mapping[str, float]
    covariance: Array
    chi2: float
    dof: int
    null_probability: float
    error_formula: str
    axis: str
    residuals: xr.Dataset

    def __repr__(self) -> str:
        width = max(map(len, self.parameters))
        rows = [
            f"  {n:<{width}}  {v:12.6g} ± {self.errors[n]:.3g}" for n, v in self.parameters.items()
        ]
        head = (
            f"χ²/dof = {self.chi2:.1f}/{self.dof}, null probability {self.null_probability:.2g} "
            f"({int(np.sum(self.residuals['used'].values))} points, errors: {self.error_formula})"
        )
        return "\n".join([head, *rows])

    def figure(
        self,
        kind: str = "ratio",
        *,
        old_errors: bool = False,
        note: str = "",
        width: str | float = "column",
        ax: AxesLike = None,
    ) -> Figure:
        """Draw the fit, as a Matplotlib figure.

        Parameters
        ----------
        kind : {"ratio", "model"}
            Data over model, as in section 5 of Ingram (2019); or data and model, with residuals.
        old_errors : bool
            Also draw the errors of a single cross-spectrum, in grey.
        note, width, ax
            As for ``.xt.figure``.
        """
        from xtiming.viz.print.fits import fit_figure

        return fit_figure(self.residuals, self.axis, kind, old_errors, note, width, ax)
