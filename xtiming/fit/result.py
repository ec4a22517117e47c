"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._progress import progress
from xtiming._typing import Array
from xtiming.fit.likelihood import Likelihood
from xtiming.fit.parameters import parameter_lines, parameter_table
from xtiming.spectra.error_bars import check_level
from xtiming.stats.wishart import POOR

if TYPE_CHECKING:
    from astropy.table import Table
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
        For a Whittle fit, `chi2` is the deviance, scaled so that its mean is `dof`. The null
        probability is NaN if the fit did not converge.
    error_formula : str
        The errors that were used.
    axis : str
        "energy" or "frequency".
    residuals : xarray.Dataset
        The fitted spectra with `model`, `residual` (in σ), `ratio` and `used`; the
        `error_at_model` that weighted each point; and, for a sum of astropy models, each one's
        `component_model`.
    statistic : str
        "chi2" or "whittle".
    troubles : tuple of str
        Why the fit cannot be quoted as it is; empty for a sound one.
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
    _: KW_ONLY
    statistic: str = "chi2"
    troubles: tuple[str, ...] = ()
    _likelihood: Likelihood | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_likelihood": None}  # few models can be pickled

    def __repr__(self) -> str:
        name = "χ²" if self.statistic == "chi2" else "Whittle deviance"
        head = (
            f"{name}/dof = {self.chi2:.1f}/{self.dof}, null probability "
            f"{self.null_probability:.2g} ({int(np.sum(self.residuals['used'].values))} points, "
            f"errors: {self.error_formula})"
        )
        notes = [f"NOT A SOUND FIT. {trouble}" for trouble in self.troubles]
        if self.null_probability < POOR:
            notes.append("The model does not fit the data, so the errors are too small.")
        return "\n".join([*notes, head, *parameter_lines(self.parameters, self.errors)])

    def _live(self, method: str) -> Likelihood:
        if self._likelihood is None:
            raise ValueError(
                f"{method} needs the model, which a pickled or copied result does not keep. Call "
                ".xt.fit again in this process."
            )
        return self._likelihood

    def log_likelihood(self, parameters: Mapping[str, float] | Sequence[float] | Array) -> float:
        """ln L but for a constant, for a sampler such as emcee; −∞ outside the bounds.

        The weights are those of the best fit, and ``reference_error`` is not in it.

        Parameters
        ----------
        parameters : array or dict
            Values in the order of `parameters`; or some by name, with the rest at their best.
        """
        if isinstance(parameters, Mapping):
            given = {
                check_choice(n, self.parameters, "parameter"): v for n, v in parameters.items()
            }
            parameters = list((dict(self.parameters) | given).values())
        values = np.asarray(parameters, dtype=float)
        if values.shape != (len(self.parameters),):
            raise ValueError(
                f"log_likelihood takes one value for each of {', '.join(self.parameters)}; got "
                f"shape {values.shape}."
            )
        return self._live("log_likelihood").log(values)

    def intervals(
        self, level: float = 0.6827, *, names: str | Sequence[str] | None = None
    ) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals, as (lower, upper) by name.

        They follow a lopsided likelihood, as `errors` cannot. An end that the data do not set is
        the parameter's bound, or infinite.

        Parameters
        ----------
        level : float
            The confidence, such as 0.9; the default is 1σ.
        names : str or list of str, optional
            The default is every parameter.
        """
        from scipy.special import ndtri

        likelihood, sigmas = self._live("intervals"), float(ndtri((1 + check_level(level)) / 2))
        if not likelihood.solution.converged:
            raise ValueError(f"intervals needs the best fit. {self.troubles[0]}")
        wanted, found = [names] if isinstance(names, str) else names or list(self.parameters), {}
        with progress(len(wanted), "parameters") as advance:
            for name in wanted:
                index = list(self.parameters).index(
                    check_choice(name, self.parameters, "parameter")
                )
                low, high = (likelihood.limit(index, side) for side in (-sigmas, sigmas))
                found[name] = low[0], high[0]
                if low[1] or high[1]:
                    warn(
                        f"The profile of {name} met a better fit, so this one is a local minimum. "
                        "Fit again from other starting values."
                    )
                advance(1)
        return found

    def to_table(self, level: float | None = None) -> Table:
        """The parameters as an astropy Table, with the goodness of fit in its ``meta``.

        Parameters
        ----------
        level : float, optional
            Add the `lower` and `upper` ends of the `intervals` of this confidence.
        """
        meta = {"statistic": self.statistic, "chi2": self.chi2, "dof": self.dof}
        table = parameter_table(self.parameters, self.errors, self.null_probability, self.troubles)
        table.meta.update(meta)
        if level is not None:
            table["lower"], table["upper"] = np.transpose([*self.intervals(level).values()])
            table["lower"].format = table["upper"].format = table["value"].format
            table.meta["level"] = level
        return table

    def figure(
        self,
        kind: str = "ratio",
        *,
        old_errors: bool = False,
        note: str = "",
        width: str | float = "column",
        ax: AxesLike = None,
        extend: bool = False,
        times_frequency: bool = False,
        logx: bool | None = None,
        logy: bool | str | None = None,
    ) -> Figure:
        """Draw the fit, as a Matplotlib figure.

        Parameters
        ----------
        kind : {"ratio", "model"}
            Data over model, as in section 5 of Ingram (2019); or data and model, with its
            components and the residuals. Error bars are those that weighted the fit.
        old_errors : bool
            Also draw the errors of a single cross-spectrum, in grey.
        extend : bool
            Also draw the points outside the fit's ``limits``, against the model continued there.
        note, width, ax, times_frequency, logx, logy
            As for ``.xt.figure``.
        """
        from xtiming.viz.content import Display
        from xtiming.viz.print.fits import fit_figure

        notes = [note, *(trouble.partition(",")[0] + "." for trouble in self.troubles)]
        display = Display(logx, logy, times_frequency, intervals=False, old_errors=old_errors)
        return fit_figure(self.residuals, self.axis, kind, display, extend, notes, width, ax)
