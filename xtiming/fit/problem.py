"""A fit's points, and the model's predictions of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data.units import as_ranges
from xtiming.fit.wrapping import Model, Sampler, Terms
from xtiming.spectra.dataset import ErrorKind, SpectraMetadata
from xtiming.spectra.error_bars import UserEdits, read_estimate
from xtiming.spectra.select import Selection
from xtiming.stats.detection import invalidating_flags
from xtiming.stats.quantities import ZERO_WITHOUT_LAG, Estimate


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit's inputs. Its arrays are (curve, quantity, point).

    `sample` and then `factor` take the model to the bins. A `joint` model predicts both axes, so
    the scatter that the reference gives all the channels of a range counts.
    """

    selection: Selection
    model: Model
    sample: Sampler
    factor: Array | float
    free_norm: bool
    joint: bool
    limits: Physical

    def stacked(self, get: Callable[[str], Array]) -> Array:
        return np.stack([get(quantity) for quantity in self.selection.quantities], axis=1)

    def variable(self, name: str) -> Array:
        return self.stacked(lambda quantity: self.selection.get(name, quantity))

    @cached_property
    def values(self) -> Array:
        return self.variable("value")

    @cached_property
    def estimate(self) -> Estimate:
        return read_estimate(self.selection.spectra)

    @property
    def edits(self) -> UserEdits:
        return self.selection.edits

    @cached_property
    def edit_factor(self) -> Array:
        return self.stacked(self.selection.edit_factor)

    @property
    def error_kind(self) -> ErrorKind:
        return SpectraMetadata.from_attrs(self.selection.spectra.attrs).error_kind

    @cached_property
    def start(self) -> dict[str, float]:
        """The model's own amplitude is the first curve's; each later one gets a factor."""
        later = range(1, len(self.selection.curve_bins) if self.free_norm else 1)
        return self.model.start | {f"scale_{number}": 1.0 for number in later}

    @cached_property
    def bounds(self) -> Array:
        """As (parameter, 2)."""
        limits = np.array([self.model.bounds.get(name, (None, None)) for name in self.start], float)
        return np.where(np.isnan(limits), [-np.inf, np.inf], limits)

    @cached_property
    def _others(self) -> list[float]:
        return self.selection.curve_bins.centre.tolist()

    def _terms(self, parameters: Array, sample: Sampler) -> list[list[Terms]]:
        values = dict(zip(self.model.start, parameters.tolist(), strict=False))
        return [self.model.evaluate(sample, values, at) for at in self._others]

    def _scaled(self, parameters: Array, values: list[list[Array]]) -> Array:
        scales = np.append(1.0, parameters[len(self.model.start) :])
        return scales[:, None, None] * self.factor * np.array(values)

    def predict(self, parameters: Array, sample: Sampler | None = None) -> Array:
        """The model of every point."""
        each = self._terms(parameters, sample or self.sample)
        return self._scaled(parameters, [[np.add.reduce([*t.values()]) for t in c] for c in each])

    def components(self, parameters: Array) -> dict[str, Array]:
        """The terms of models that are sums; NaN for the quantities that lack them."""
        each, absent = self._terms(parameters, self.sample), np.nan * self.values[0, 0]
        names = dict.fromkeys(name for terms in each[0] if len(terms) > 1 for name in terms)
        return {
            name: self._scaled(parameters, [[t.get(name, absent) for t in c] for c in each])
            for name in names
        }

    def residuals(self, parameters: Array) -> Array:
        """Data less model; for angles, to the nearest turn."""
        difference, periods = self.values - self.predict(parameters), self.periods
        turns = np.divide(difference, periods, out=np.zeros_like(periods), where=periods > 0)
        return difference - np.round(turns) * periods

    @cached_property
    def used(self) -> Array:
        """Which points enter the fit."""
        selection, errors = self.selection, self.variable("error")
        used = np.isfinite(self.values) & np.isfinite(errors)
        if self.limits is not None:
            points = selection.point_bins
            used &= points.centres_in(as_ranges(self.limits, points.label.unit, "limits"))
        if self.joint or self.error_kind.axis == "frequency":
            used &= ~self._repeated()
        flagged = used & self.stacked(
            lambda name: selection.get("flag") & invalidating_flags(name) > 0
        )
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
        return used

    def _repeated(self) -> Array:
        """A channel that is the whole reference measures one number a range: its power."""
        m, names = self.estimate.moments, self.selection.quantities
        same = (m.determinant <= 1e-9 * m.power * m.reference_power) | np.isnan(m.power)
        itself = self.selection.as_curves(same.all(axis=1, keepdims=True) & (m.n.max() > 1))
        telling = [
            name for name in names if name not in ZERO_WITHOUT_LAG and "coherence" not in name
        ]
        return self.stacked(lambda name: itself & ([name] != telling[:1]))

    @cached_property
    def periods(self) -> Array:
        """The period of each point that is an angle, and zero for the rest."""
        frequency = self.selection.as_curves(self.estimate.frequency)
        periods = {"phase": 2 * np.pi + 0 * frequency, "time_lag": 1 / frequency}
        return self.stacked(lambda name: periods.get(name, 0 * frequency))
