"""A fit's points, predictions and correlations, and its solution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data.units import as_ranges
from xtiming.fit.least_squares import Block, Solution, least_squares
from xtiming.fit.wrapping import Model
from xtiming.io.response import Response
from xtiming.spectra import schema
from xtiming.spectra.covariance import covariance_for
from xtiming.spectra.errors import Edits
from xtiming.spectra.result import estimate_of
from xtiming.spectra.select import Selection
from xtiming.stats.covariance import SHIFT_SIGNS, gradient, projected, reference_shifts
from xtiming.stats.flags import GAUSSIAN_FROM, invalidating

_GAUSS_NODES = 0.5 + np.array([-1, 0, 1]) * np.sqrt(0.15)
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit's inputs. Its arrays are (curve, quantity, point)."""

    selection: Selection
    model: Model
    response: Response | None
    free_norm: bool
    limits: Physical

    def stacked(self, get: Callable[[str], Array]) -> Array:
        return np.stack([get(quantity) for quantity in self.selection.quantities], axis=1)

    def variable(self, name: str) -> Array:
        return self.stacked(lambda quantity: self.selection.get(name, quantity))

    @property
    def start(self) -> dict[str, float]:
        """The model's own amplitude is the first curve's; each later one gets a factor."""
        later = range(1, len(self.selection.curves) if self.free_norm else 1)
        return self.model.start | {f"scale_{number}": 1.0 for number in later}

    def predictor(self) -> Callable[[Array], Array]:
        """The function from free parameters to the model of every point."""
        selection, names = self.selection, list(self.model.start)
        centres, others = selection.points.centre, selection.curves.centre.tolist()
        ranges = schema.ranges_of(selection.spectra)

        def curve(values: Mapping[str, float], at: float) -> Array:
            def evaluate(x: Array) -> Array:
                return np.array(self.model.evaluate(x, values, at), dtype=float)

            if self.response is not None:
                low, width = self.response.photons.low, np.diff(self.response.photons.pairs)
                flux = evaluate((low[:, None] + width * _GAUSS_NODES).ravel())
                return (
                    flux.reshape(len(flux), -1, 3) @ _GAUSS_WEIGHTS * width.T
                ) @ self.response.matrix
            if selection.axis == "frequency" and set(selection.quantities) <= {
                "real",
                "imag",
                "power",
            }:
                return ranges.mean_of(lambda frequency: evaluate(frequency).T).T
            return evaluate(centres)

        def predict(parameters: Array) -> Array:
            values = dict(zip(names, parameters.tolist(), strict=False))
            scales = np.r_[1.0, parameters[len(names) :]][:, None, None]
            return scales * np.array([curve(values, at) for at in others])

        return predict

    def usable(self) -> Array:
        """Which points enter the fit."""
        selection, errors = self.selection, self.variable("error")
        used = np.isfinite(self.variable("value")) & np.isfinite(errors)
        if self.limits is not None:
            points = selection.points
            used &= points.holding(as_ranges(self.limits, points.label.unit, "limits"))
        flagged = used & self.stacked(lambda name: selection.get("flag") & invalidating(name) > 0)
        used &= ~flagged
        if used.sum() <= len(self.start):
            raise ValueError(
                f"{used.sum()} points are left for {len(self.start)} parameters, after "
                f"{flagged.sum()} flagged ones. Widen the limits or the bins, or fit real and "
                "imaginary parts."
            )
        if np.any(errors[used] <= 0):
            raise ValueError("Some errors are zero, so χ² is undefined. Give the data's noise.")
        if flagged.any():
            warn(
                f"{flagged.sum()} flagged points are left out, since their errors do not hold. "
                "That can bias the fit: use wider bins, or fit real and imaginary parts or power."
            )
        if np.any(used & (selection.get("n_averaged") < GAUSSIAN_FROM)[:, None]):
            warn(
                f"Some points have N < {GAUSSIAN_FROM}, so χ² is only approximate. Use wider bins."
            )
        return used

    def periods(self) -> Array:
        """The period of each point that is an angle, and zero for the rest."""
        frequency = self.selection.oriented(estimate_of(self.selection.spectra).frequency)
        periods = {"phase": 2 * np.pi + 0 * frequency, "time_lag": 1 / frequency}
        return self.stacked(lambda name: periods.get(name, 0 * frequency))


def _correlated_blocks(problem: Problem, used: Array, covariance: xr.Dataset) -> list[Block]:
    selection = problem.selection
    estimate = estimate_of(selection.spectra)
    slopes = {name: gradient(estimate, name) for name in selection.quantities}
    if selection.axis != "energy" or any(slope is None for slope in slopes.values()):
        raise ValueError(
            "covariance= describes the cross-spectrum against energy. It serves its real and "
            "imaginary parts, modulus, phase, time lag and covariance, with frequency=."
        )
    (matrices, effective), blocks = covariance_for(covariance, selection.spectra), []
    gradients = problem.stacked(lambda name: np.asarray(slopes[name]).T)
    shared_noise = selection.get("cross_noise")
    for curve, n in enumerate(selection.spectra["n_averaged"].values):
        channels, along = np.nonzero(used[curve])[1], gradients[curve][used[curve]]
        if effective[curve] <= len(channels) + 2:
            raise ValueError(
                f"covariance=: an effective N of {effective[curve]:.0f} at "
                f"{selection.curves.text(curve)} is too few to estimate the covariance of "
                f"{len(channels)} points. Use wider ranges or bands."
            )
        matrix = projected(matrices[curve][np.ix_(channels, channels)], along)
        if not np.all(
            np.diagonal(matrix) > 1e-9 * problem.variable("error")[curve][used[curve]] ** 2
        ):
            raise ValueError(
                "covariance=: a channel that is the whole reference cannot scatter. Leave it out "
                "with limits=."
            )
        # G_raw follows the reference's power, and the noise that is subtracted from it does not.
        common = along.real * shared_noise[curve, channels] / np.sqrt(n)
        blocks.append(Block.correlated(matrix, common, effective[curve]))
    return blocks


def _shifts(problem: Problem, used: Array, given_reference: bool) -> list[tuple[int, Array]]:
    """The reference's systematic errors, which are independent from range to range."""
    estimate = estimate_of(problem.selection.spectra)
    n = problem.selection.spectra["reference_n_effective"].values
    modes = {mode: np.zeros(used.shape) for mode in SHIFT_SIGNS}
    for at, name in enumerate(problem.selection.quantities):
        for mode, shift in reference_shifts(estimate, n, name, given_reference).items():
            modes[mode][:, at] = shift.T
    return [
        (SHIFT_SIGNS[mode], np.where(own[:, None, None], shift, 0.0)[used])
        for own in np.eye(len(used), dtype=bool)
        for mode, shift in modes.items()
    ]


def solve(
    problem: Problem, covariance: xr.Dataset | None, reference_error: bool
) -> tuple[Solution, xr.Dataset]:
    """The best fit, and the data with their model and residuals."""
    selection, predict, used = problem.selection, problem.predictor(), problem.usable()
    values, errors, periods = (
        problem.variable("value"),
        problem.variable("error"),
        problem.periods(),
    )
    if reference_error and selection.spectra.attrs["errors"] != "energy" and covariance is None:
        raise ValueError(
            "reference_error adds what the errors along energy leave out, and this fit uses "
            f"{selection.spectra.attrs['errors']!r} errors. Leave it out."
        )

    def residuals(parameters: Array) -> Array:
        difference = values - predict(parameters)
        turns = np.divide(difference, periods, out=np.zeros_like(periods), where=periods > 0)
        return difference - np.round(turns) * periods

    start = problem.start
    limits = np.array([problem.model.bounds.get(name, (None, None)) for name in start], dtype=float)
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    first = np.array(list(start.values()))
    if np.any((first < limits[:, 0]) | (first > limits[:, 1]) | (limits[:, 0] >= limits[:, 1])):
        raise ValueError(f"The starting values {start} are outside their bounds. Give initial=.")
    if not np.isfinite(residuals(first)[used]).all():
        raise ValueError(
            f"The model is NaN or infinite at its starting values {start}. Give initial=."
        )
    if covariance is not None and Edits.of(selection.spectra):
        warn(
            "These spectra hold values or errors of your own, and covariance= describes the "
            "unedited ones. It takes the place of your errors; to use yours, leave it out."
        )
    if covariance is None:
        blocks = [Block.independent(errors[used])]
    else:
        blocks = _correlated_blocks(problem, used, covariance)
    shifts = _shifts(problem, used, covariance is not None) if reference_error else []
    solution = least_squares(lambda p: residuals(p)[used], first, limits, blocks, shifts)
    if periods.any():
        # Lags a whole turn apart fit equally well: take the one nearest the measured values.
        near = least_squares(lambda p: (values - predict(p))[used], first, limits, blocks)
        near = least_squares(lambda p: residuals(p)[used], near.parameters, limits, blocks, shifts)
        solution = near if near.chi2 < solution.chi2 + 1 else solution
    _report(solution, list(start))
    model, residual = predict(solution.parameters), residuals(solution.parameters)
    dims = (selection.dims[0], "quantity", selection.dims[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        added: dict[str, Any] = {
            "model": model,
            "residual": residual / errors,
            "ratio": values / model,
        }
    added["used"] = used
    table = selection.spectra.sel(quantity=selection.quantities)
    table = table.assign({name: (dims, array) for name, array in added.items()})
    return solution, schema.restored(table)


def _report(solution: Solution, names: list[str]) -> None:
    if not solution.converged:
        warn("The fit did not converge. Give starting values nearer the answer, with initial=.")
    troubles = {
        "The data do not fix {}, whose errors are NaN. Hold one with fixed=.": np.isnan(
            np.diagonal(solution.covariance)
        ),
        "The fit ended on the bound of {}, so its errors do not hold.": solution.at_bound,
    }
    for message, which in troubles.items():
        if which.any():
            warn(message.format(", ".join(np.array(names)[which])))
