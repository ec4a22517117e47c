"""The result of a fit, and what it has in common with that of a decomposition."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._progress import progress
from xtiming._typing import (
    Axis,
    BoolArray,
    FigureWidth,
    FloatArray,
    LogScale,
    NumbersLike,
    QuantitiesLike,
    TimeUnit,
)
from xtiming.fit.likelihood import Likelihood
from xtiming.fit.prediction import Predictor
from xtiming.fit.wishart import POOR_FIT_P
from xtiming.io.ogip import to_ascii
from xtiming.spectra.dataset import read_ranges
from xtiming.spectra.error_bars import check_level

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

    from xtiming.viz.dashboards.fit import FitExplorer
    from xtiming.viz.figures.style import AxesLike

#: All the values of a fit's parameters in order, or some of them by name.
ParametersLike: TypeAlias = Mapping[str, float] | Sequence[float] | FloatArray

#: A band is drawn from at most this many samples.
_MAX_SAMPLES = 300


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


class LiveModel(NamedTuple):
    """What a result needs of the user's model. A pickle does not keep it."""

    #: Takes parameters, and returns (channel, frequency, fitted quantity).
    predict: Callable[[FloatArray], FloatArray]
    #: Takes starting values by name.
    fit_again: Callable[[Mapping[str, float]], FitResult]


class _DatasetOnDemand:
    """A field that holds a Dataset. It may be given a function, which makes that when it is read.

    Making the Dataset takes a large part of the time of a quick fit, and a loop over many fits
    seldom needs it.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: object, value: xr.Dataset | Callable[[], xr.Dataset]) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: object, owner: type) -> xr.Dataset:
        if result is None:  # this tells `dataclass` that the field has no default
            raise AttributeError(self._name)
        fields = vars(result)
        if callable(fields[self._name]):
            fields[self._name] = fields[self._name]()
        return fields[self._name]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(FittedParameters):
    """The result of ``.xt.fit`` or ``.xt.fit_transfer``.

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
        each term. For a transfer function, `chi2` holds the χ² of each frequency range.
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
    residuals: _DatasetOnDemand = _DatasetOnDemand()
    _: KW_ONLY
    statistic: str = "chi2"
    troubles: tuple[str, ...] = ()
    _likelihood: Likelihood | None = None
    _model: LiveModel | None = None
    #: The fitted points, with all their quantities.
    _spectra: xr.Dataset | Callable[[], xr.Dataset] | None = None
    #: What else a user must know of this fit.
    _remarks: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        # The last two hold the model, which may be a lambda.
        datasets = {"residuals": self.residuals, "_spectra": self._all_quantities}
        return vars(self) | datasets | {"_likelihood": None, "_model": None}

    @property
    def _all_quantities(self) -> xr.Dataset:
        spectra = self._spectra() if callable(self._spectra) else self._spectra
        return self.residuals if spectra is None else spectra

    def __repr__(self) -> str:
        lines = self._trouble_lines()
        if self._fits_poorly and not self._remarks:
            lines.append("The model does not fit the data, so the errors are too small.")
        lines += self._remarks
        statistic = "χ²" if self.statistic == "chi2" else "Whittle deviance"
        n_points = int(np.sum(self.residuals["used"].values))
        lines.append(
            f"{statistic}/dof = {self.chi2:.1f}/{self.dof}, null probability "
            f"{self.null_probability:.2g} ({n_points} points, errors: {self.error_formula})"
        )
        lines += self._parameter_lines()
        if "chi2" in self.residuals:
            n_per_range = 2 * (np.sum(self.residuals["used"].values[:, 0, 0]) - 1)
            lines.append(f"χ² by range, each of {n_per_range} numbers:")
            ranges = zip(
                read_ranges(self.residuals).pairs, self.residuals["chi2"].values, strict=True
            )
            lines += [f"  {low:.3g}–{high:.3g} Hz: {chi2:.1f}" for (low, high), chi2 in ranges]
        return "\n".join(lines)

    def _require_likelihood(self, method: str) -> Likelihood:
        if self._likelihood is None:
            raise ValueError(
                f"{method} needs the model, which a pickled or copied result does not keep. Fit "
                "again in this process."
            )
        return self._likelihood

    def _require_model(self, method: str) -> LiveModel:
        self._require_likelihood(method)
        assert self._model is not None
        return self._model

    def _as_vector(self, parameters: ParametersLike, method: str) -> FloatArray:
        if isinstance(parameters, Mapping):
            for name in parameters:
                check_choice(name, self.parameters, "parameter")
            parameters = list({**self.parameters, **parameters}.values())
        values = np.asarray(parameters, dtype=float)
        if values.shape != (len(self.parameters),):
            raise ValueError(
                f"{method} takes one value for each of {', '.join(self.parameters)}; got shape "
                f"{values.shape}."
            )
        return values

    def _make_predictor(self) -> Predictor:
        return Predictor(self._all_quantities, self.residuals)

    def predict(self, parameters: ParametersLike | None = None) -> xr.Dataset:
        """Return the model as spectra, with every quantity that it fixes.

        A fit of the real and imaginary parts, for example, fixes the lags and the covariance too.
        The model is in `value`. The errors and the flags are those of the data.

        Parameters
        ----------
        parameters : array or dict, optional
            As for `log_likelihood`. The default is the best fit.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0, b=0: a + b * np.log(energy), "time_lag")
        >>> fit.predict({"b": 0.05}).quantity.values.tolist()
        ['phase', 'time_lag']
        """
        model = self.residuals["model"].values
        if parameters is not None:
            model = self._require_model("predict").predict(self._as_vector(parameters, "predict"))
        return self._make_predictor().as_spectra(model)

    def log_likelihood(self, parameters: ParametersLike) -> float:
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
        values = self._as_vector(parameters, "log_likelihood")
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
        quantity: QuantitiesLike | None = None,
        frequency: NumbersLike | None = None,
        energy: NumbersLike | None = None,
        samples: FloatArray | None = None,
        time_unit: TimeUnit | Literal["auto"] = "s",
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
        quantity : str or list of str, optional
            Any quantities that `predict` gives. The default is those that were fitted.
        samples : array, optional
            Rows of parameters, such as ``sampler.get_chain(flat=True)`` from emcee. The central 68%
            of their models is drawn as a band.
        frequency, energy, note, width, ax, times_frequency, logx, logy, time_unit
            As for ``.xt.figure``.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
        >>> fit.figure("model").savefig("rms-fit.pdf")
        """
        from xtiming.viz.figures.fits import fit_figure
        from xtiming.viz.fits import select_from_fit
        from xtiming.viz.spectra import PlotOptions

        options = PlotOptions(
            logx=logx,
            logy=logy,
            times_frequency=times_frequency,
            intervals=False,
            old_errors=old_errors,
            time_unit=time_unit,
        )
        predictor = self._make_predictor()
        names: list[str] = (
            [quantity] if isinstance(quantity, str) else list(quantity or predictor.fitted)
        )
        predictor.check_quantities(names)
        if set(names) <= set(predictor.fitted):  # these may have components
            compared = self.residuals.sel(quantity=names)
        else:
            compared = predictor.compare(self.residuals["model"].values, names)
        if samples is not None:
            compared = predictor.add_band(compared, self._models_of_samples(samples))
        goodness = "The model is only a description" if self._remarks and self._fits_poorly else ""
        return fit_figure(
            select_from_fit(compared, self.axis, frequency=frequency, energy=energy),
            statistic=self.statistic,
            kind=kind,
            options=options,
            extend=extend,
            notes=[note, self._trouble_heading() or goodness],
            width=width,
            ax=ax,
        )

    def explore(self) -> FitExplorer:
        """Open a dashboard with the data, the model, and a slider for each parameter.

        It shows χ² as you move them, and has a button to fit again from there.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
        >>> dashboard = fit.explore()
        """
        from xtiming.viz.dashboards.fit import ExploredFit, FitExplorer

        def explored(other: FitResult) -> ExploredFit:
            model = other._require_model("explore")
            predictor = other._make_predictor()
            return ExploredFit(
                result=other,
                bounds=other._require_likelihood("explore").bounds,
                compare=lambda values, names: predictor.compare(model.predict(values), names),
                fit_again=lambda start: explored(model.fit_again(start)),
            )

        return FitExplorer(explored(self))

    def _models_of_samples(self, samples: FloatArray) -> list[FloatArray]:
        rows = np.asarray(samples, float)
        if rows.ndim < 2 or rows.shape[-1] != len(self.parameters) or rows.size == 0:
            raise ValueError(
                f"samples must have one column for each of {', '.join(self.parameters)}; got shape "
                f"{rows.shape}."
            )
        rows = rows.reshape(-1, rows.shape[-1])
        # A random choice, because even steps through a chain could follow a single walker.
        chosen = np.random.default_rng(0).permutation(len(rows))[:_MAX_SAMPLES]
        predict = self._require_model("samples=").predict
        return [predict(row) for row in rows[chosen]]


def make_fit_result(
    names: list[str],
    likelihood: Likelihood,
    model: LiveModel,
    *,
    goodness: tuple[float, float],
    max_steps: int,
    troubles: tuple[str, ...],
    **fields: Any,
) -> FitResult:
    """Label a solution, and warn of its troubles. `goodness` is χ² and its p-value."""
    solution = likelihood.solution
    optimum = solution.optimum
    troubles += describe_troubles(
        names,
        converged=optimum.converged,
        unconstrained=solution.unconstrained,
        at_bound=optimum.at_bound,
        max_steps=max_steps,
        start_argument="initial=",
    )
    for trouble in troubles:
        warn(trouble)

    has_no_error = solution.unconstrained | optimum.at_bound | (not optimum.converged)
    covariance = np.where(has_no_error | has_no_error[:, None], np.nan, solution.covariance)
    chi2, p_value = goodness
    return FitResult(
        parameters=dict(zip(names, optimum.parameters.tolist(), strict=True)),
        errors=dict(zip(names, np.sqrt(np.diagonal(covariance)).tolist(), strict=True)),
        covariance=covariance,
        chi2=chi2,
        dof=solution.dof,
        null_probability=p_value if optimum.converged else np.nan,
        troubles=troubles,
        _likelihood=likelihood,
        _model=model,
        **fields,
    )
