"""The result of a fit, and what it has in common with that of a decomposition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._progress import progress
from xtiming._typing import Axis, BoolArray, FigureWidth, FloatArray, LogScale
from xtiming.fit.likelihood import Likelihood
from xtiming.fit.wishart import POOR_FIT_P
from xtiming.io.ogip import to_ascii
from xtiming.spectra.error_bars import check_level

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

    from xtiming.viz.figures.style import AxesLike


def describe_troubles(
    names: Sequence[str],
    *,
    converged: bool,
    unconstrained: BoolArray,
    at_bound: BoolArray,
    max_steps: int,
    start_argument: str,
) -> tuple[str, ...]:
    """Say what is wrong with a fit. `start_argument` is how a user gives starting values."""
    if not converged:
        return (
            f"The fit did not converge within {max_steps} steps, so its values are not the best "
            f"and it has no errors. Start nearer the answer with {start_argument}, use fewer "
            "parameters, or raise max_steps.",
        )
    troubles = []
    unconstrained_names = ", ".join(compress(names, unconstrained & ~at_bound))
    if unconstrained_names:
        troubles.append(
            f"The data do not constrain {unconstrained_names}, whose errors are NaN. Fix a "
            "parameter, or simplify the model."
        )
    if at_bound.any():
        bounded_names = ", ".join(compress(names, at_bound))
        troubles.append(f"The fit ended on the bound of {bounded_names}, whose errors are NaN.")
    return tuple(troubles)


class FittedParameters:
    """The text and the table of a `FitResult` or a `Decomposition`."""

    parameters: Mapping[str, float]
    errors: Mapping[str, float]
    null_probability: float
    troubles: tuple[str, ...]

    @property
    def _fits_poorly(self) -> bool:
        return self.null_probability < POOR_FIT_P

    def _trouble_lines(self) -> list[str]:
        return [f"NOT A SOUND FIT. {trouble}" for trouble in self.troubles]

    def _trouble_heading(self) -> str:
        """Summarise the troubles in a few words, for a figure."""
        if not self.troubles:
            return ""
        without_errors = [name for name, error in self.errors.items() if np.isnan(error)]
        if len(without_errors) == len(self.errors) and np.isnan(self.null_probability):
            return "NOT A SOUND FIT: it did not converge"
        if without_errors:
            return f"NOT A SOUND FIT: no errors for {', '.join(without_errors)}"
        return "NOT A SOUND FIT"

    def _parameter_lines(self) -> list[str]:
        width = max(len(name) for name in self.parameters)
        return [
            f"  {name:<{width}}  {value:12.6g} ± {self.errors[name]:.3g}"
            for name, value in self.parameters.items()
        ]

    def _parameter_table(self) -> Table:
        from astropy.table import Table

        table = Table()
        table["name"] = list(self.parameters)
        table["value"] = list(self.parameters.values())
        table["value"].format = ".6g"
        table["error"] = list(self.errors.values())
        table["error"].format = ".3g"
        table.meta["null_probability"] = self.null_probability
        table.meta["troubles"] = to_ascii(" ".join(self.troubles))
        return table


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(FittedParameters):
    """The result of ``.xt.fit``.

    Attributes
    ----------
    parameters : dict
        The best values, by name. ``scale_1``, ``scale_2``, ... are the normalisations of higher
        frequency ranges, relative to the lowest.
    errors : dict
        The 1σ errors, by name.
    covariance : array
        The covariance of the parameters, in the same order.
    chi2 : float
        For a Whittle fit, this is the deviance, scaled so that its mean is `dof`.
    dof : int
        The degrees of freedom.
    null_probability : float
        The p-value of the fit. It is NaN if the fit did not converge.
    error_formula : str
        The errors that were used.
    axis : {"energy", "frequency"}
        The axis along which the model was fitted.
    residuals : xarray.Dataset
        The fitted spectra, with `model`, `residual` (in σ), `ratio` and `used`. `error_at_model` is
        the error that weighted each point. For a sum of astropy models, `component_model` holds
        each term.
    statistic : {"chi2", "whittle"}
        What was minimised.
    troubles : tuple of str
        The reasons why the fit cannot be quoted. It is empty for a sound fit.

    Examples
    --------
    >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
    >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
    >>> list(fit.parameters), fit.troubles
    (['a', 'index'], ())
    """

    parameters: Mapping[str, float]
    errors: Mapping[str, float]
    covariance: FloatArray
    chi2: float
    dof: int
    null_probability: float
    error_formula: str
    axis: Axis
    residuals: xr.Dataset
    _: KW_ONLY
    statistic: str = "chi2"
    troubles: tuple[str, ...] = ()
    _likelihood: Likelihood | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_likelihood": None}  # it holds the model, which may be a lambda

    def __repr__(self) -> str:
        lines = self._trouble_lines()
        if self._fits_poorly:
            lines.append("The model does not fit the data, so the errors are too small.")
        statistic = "χ²" if self.statistic == "chi2" else "Whittle deviance"
        n_points = int(np.sum(self.residuals["used"].values))
        lines.append(
            f"{statistic}/dof = {self.chi2:.1f}/{self.dof}, null probability "
            f"{self.null_probability:.2g} ({n_points} points, errors: {self.error_formula})"
        )
        return "\n".join(lines + self._parameter_lines())

    def _require_likelihood(self, method: str) -> Likelihood:
        if self._likelihood is None:
            raise ValueError(
                f"{method} needs the model, which a pickled or copied result does not keep. Call "
                ".xt.fit again in this process."
            )
        return self._likelihood

    def log_likelihood(
        self, parameters: Mapping[str, float] | Sequence[float] | FloatArray
    ) -> float:
        """Return ln L, apart from a constant, for a sampler such as emcee.

        It is −∞ outside the bounds. The weights are those of the best fit, and they do not include
        ``reference_error``.

        Parameters
        ----------
        parameters : array or dict
            All the values, in the order of `parameters`. Or some of them by name; the others then
            keep their best values.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
        >>> round(-2 * fit.log_likelihood(fit.parameters) / fit.chi2, 6)
        1.0
        """
        if isinstance(parameters, Mapping):
            for name in parameters:
                check_choice(name, self.parameters, "parameter")
            parameters = list({**self.parameters, **parameters}.values())
        values = np.asarray(parameters, dtype=float)
        if values.shape != (len(self.parameters),):
            raise ValueError(
                f"log_likelihood takes one value for each of {', '.join(self.parameters)}; got "
                f"shape {values.shape}."
            )
        return self._require_likelihood("log_likelihood").log(values)

    def intervals(
        self, level: float = 0.6827, *, names: str | Sequence[str] | None = None
    ) -> dict[str, tuple[float, float]]:
        """Return profile-likelihood intervals, as (lower, upper) by name.

        Unlike `errors`, they follow a likelihood that is not symmetric. If the data set no limit on
        one side, that end is the parameter's bound, which may be infinite.

        Parameters
        ----------
        level : float
            The confidence level, such as 0.9. The default is 1σ.
        names : str or list of str, optional
            The parameters. The default is all of them.

        References
        ----------
        Lampton M., Margon B., Bowyer S., 1976, ApJ, 208, 177.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
        >>> lower, upper = fit.intervals(0.9)["index"]
        >>> round((upper - lower) / 2 / fit.errors["index"], 1)
        1.6
        """
        from scipy.special import ndtri

        likelihood = self._require_likelihood("intervals")
        sigmas = float(ndtri((1 + check_level(level)) / 2))
        if not likelihood.solution.optimum.converged:
            raise ValueError(f"intervals needs the best fit. {self.troubles[-1]}")
        all_names = list(self.parameters)
        chosen_names = [names] if isinstance(names, str) else names or all_names

        intervals = {}
        with progress(len(chosen_names), "parameters") as advance:
            for name in chosen_names:
                index = all_names.index(check_choice(name, all_names, "parameter"))
                lower = likelihood.find_interval_end(index, -sigmas)
                upper = likelihood.find_interval_end(index, sigmas)
                intervals[name] = (lower.value, upper.value)
                if lower.found_better_fit or upper.found_better_fit:
                    warn(
                        f"The profile of {name} found a better fit, so this one is a local "
                        "minimum. Fit again from other starting values."
                    )
                advance(1)
        return intervals

    def to_table(self, level: float | None = None) -> Table:
        """Return the parameters as an astropy Table, with the goodness of fit in its ``meta``.

        Parameters
        ----------
        level : float, optional
            Add the `lower` and `upper` ends of the `intervals` of this confidence level.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
        >>> fit.to_table(level=0.9).colnames
        ['name', 'value', 'error', 'lower', 'upper']
        """
        table = self._parameter_table()
        table.meta.update(statistic=self.statistic, chi2=self.chi2, dof=self.dof)
        if level is not None:
            ends = np.transpose(list(self.intervals(level).values()))
            for name, values in zip(("lower", "upper"), ends, strict=True):
                table[name] = values
                table[name].format = table["value"].format
            table.meta["level"] = level
        return table

    def figure(
        self,
        kind: Literal["ratio", "model"] = "ratio",
        *,
        old_errors: bool = False,
        note: str = "",
        width: FigureWidth = "column",
        ax: AxesLike = None,
        extend: bool = False,
        times_frequency: bool = False,
        logx: bool | None = None,
        logy: LogScale = None,
    ) -> Figure:
        """Draw the fit as a Matplotlib figure. The error bars are those that weighted the fit.

        Parameters
        ----------
        kind : {"ratio", "model"}
            "ratio" draws the data divided by the model, as in section 5 of Ingram (2019). If the
            model passes through zero, it draws the residuals in σ instead. "model" draws the data,
            the model and its components, above the residuals. In both, a Whittle fit with few
            averages is drawn with its noise included.
        old_errors : bool
            Also draw the errors of a single cross-spectrum, in grey.
        extend : bool
            Also draw the points outside the fit's ``limits``, and continue the model there.
        note, width, ax, times_frequency, logx, logy
            As for ``.xt.figure``.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
        >>> fit.figure("model").savefig("rms-fit.pdf")
        """
        from xtiming.viz.figures.fits import fit_figure
        from xtiming.viz.spectra import PlotOptions

        options = PlotOptions(
            logx=logx,
            logy=logy,
            times_frequency=times_frequency,
            intervals=False,
            old_errors=old_errors,
        )
        return fit_figure(
            self.residuals,
            axis=self.axis,
            statistic=self.statistic,
            kind=kind,
            options=options,
            extend=extend,
            notes=[note, self._trouble_heading()],
            width=width,
            ax=ax,
        )
