"""`.xt.fit` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, PathLike, Physical
from xtiming.spectra.export import folded
from xtiming.spectra.fit import Problem, solve
from xtiming.spectra.models import Model
from xtiming.spectra.result import errors_along
from xtiming.spectra.select import Selection
from xtiming.stats.quantities import AMPLITUDES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        ax: Any = None,
    ) -> "Figure":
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
        from xtiming.viz.reports import fit_figure

        return fit_figure(self.residuals, self.axis, kind, old_errors, note, width, ax)


def fit_spectra(
    selection: Selection,
    model: Model,
    *,
    limits: Physical,
    response: PathLike | None,
    arf: PathLike | None,
    free_norm: bool | None,
    errors: str | None,
    covariance: xr.Dataset | None,
    reference_error: bool,
) -> FitResult:
    """See `Accessor.fit`."""
    several = len(selection.curves) > 1
    if free_norm is None:
        free_norm = (
            set(selection.quantities) <= {*AMPLITUDES, "power"} and selection.axis == "energy"
        )
    if errors is None and covariance is None and several and not free_norm:
        # The model then predicts both axes, so the reference's scatter counts (section 6.2).
        selection = replace(selection, spectra=errors_along(selection.spectra, "frequency", None))
    if arf is not None and response is None:
        raise ValueError("arf needs response, the RMF that it belongs to.")
    matrix = None
    if response is not None:
        selection, matrix = folded(selection, response, arf)
    problem = Problem(selection, model, matrix, free_norm, limits)
    solution, residuals = solve(problem, covariance, reference_error)
    sigmas = np.sqrt(np.diagonal(solution.covariance))
    return FitResult(
        dict(zip(problem.start, solution.parameters.tolist(), strict=True)),
        dict(zip(problem.start, sigmas.tolist(), strict=True)),
        solution.covariance,
        solution.chi2,
        solution.dof,
        solution.null_probability,
        residuals.attrs["errors"] if covariance is None else "full covariance",
        selection.axis,
        residuals,
    )
