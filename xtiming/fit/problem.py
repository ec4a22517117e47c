"""A fit's points, and the model's predictions of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data.units import as_ranges
from xtiming.fit.wrapping import Model
from xtiming.io.response import Response
from xtiming.spectra import schema
from xtiming.spectra.result import estimate_of
from xtiming.spectra.select import Selection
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
