"""The points that a fit uses, and the model's predictions of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, BoolArray, FloatArray, RangesLike
from xtiming.data.units import as_ranges
from xtiming.fit.forward_model import ForwardModel
from xtiming.fit.user_model import Model, Terms, bounds_as_rows
from xtiming.spectra.dataset import ErrorKind
from xtiming.spectra.select import Selection
from xtiming.stats.detection import invalidating_flags
from xtiming.stats.numerics import remove_whole_turns
from xtiming.stats.quantities import COHERENCES, ZERO_WITHOUT_LAG


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The data and the model of a fit. Arrays have the shape (curve, quantity, point)."""

    selection: Selection
    model: Model
    forward_model: ForwardModel
    #: Multiplies the model after the forward model.
    model_factor: FloatArray | float
    #: Whether each curve after the first has a free normalisation.
    free_norm: bool
    #: Whether the model ties together several channels and several frequency ranges. The scatter
    #: that the reference gives to all the channels of a range then counts in χ².
    is_joint: bool
    limits: RangesLike | None
    #: Points with fewer averages are left out.
    min_averages: int = 0

    #: Starting values of the free normalisations, by name. The default is 1.
    start_of_scales: Mapping[str, float] = field(default_factory=dict)

    # The data

    def stack(self, curves_of: Callable[[str], Array]) -> Array:
        """Stack the (curve, point) arrays that a function returns for each quantity."""
        return np.stack([curves_of(quantity) for quantity in self.selection.quantities], axis=1)

    def read(self, variable: str) -> Array:
        """Return a variable of the spectra, repeated if it does not depend on the quantity."""
        if "quantity" in self.selection.spectra.variables[variable].dims:
            return self.stack(lambda quantity: self.selection.get(variable, quantity))
        return self.stack(lambda _: self.selection.get(variable))

    @cached_property
    def values(self) -> FloatArray:
        return self.read("value")

    @cached_property
    def errors(self) -> FloatArray:
        return self.stack(self.selection.errors_for_weights)

    @cached_property
    def edit_factor(self) -> FloatArray:
        """What the user has multiplied the values and errors by."""
        return self.stack(self.selection.edit_factor)

    @property
    def error_kind(self) -> ErrorKind:
        return self.selection.metadata.error_kind

    @cached_property
    def periods(self) -> FloatArray:
        """The size of a whole turn for each phase and time lag, and zero for other points."""
        return self.stack(self.selection.periods)

    @cached_property
    def is_chosen(self) -> BoolArray:
        """True for each point that has a value, and lies inside the limits."""
        is_chosen = np.isfinite(self.values) & np.isfinite(self.errors)
        if self.limits is not None:
            bins = self.selection.point_bins
            is_chosen &= bins.centres_in(as_ranges(self.limits, bins.label.unit, "limits"))
        return is_chosen

    @cached_property
    def is_used(self) -> BoolArray:
        """True for each point that enters the fit."""
        selection = self.selection
        errors = self.errors
        is_used = self.is_chosen & (self.read("n_averaged") >= self.min_averages)
        if self.is_joint or self.error_kind.axis == "frequency":
            is_used &= ~self._find_redundant_points()

        flag = selection.get("flag")
        is_flagged = is_used & self.stack(lambda quantity: flag & invalidating_flags(quantity) > 0)
        is_used &= ~is_flagged
        if is_used.sum() <= len(self.start):
            raise ValueError(
                f"Only {is_used.sum()} points are left for {len(self.start)} parameters, after "
                f"leaving out {is_flagged.sum()} flagged points. Widen the limits or the bins, or "
                "fit real and imaginary parts."
            )
        if np.any(errors[is_used] <= 0):
            raise ValueError(
                "Some errors are zero, so χ² is undefined. Make the spectra with a noise= that "
                "describes the data."
            )
        if is_flagged.any():
            warn(
                f"{is_flagged.sum()} flagged points are left out, because their errors are not "
                "valid. That can bias the fit. Use wider bins, or fit real and imaginary parts or "
                "power."
            )
        return is_used

    def _find_redundant_points(self) -> BoolArray:
        """Mark the points that only repeat another one.

        A channel that is the whole reference measures a single number in each range: its power.
        Of its quantities, only the first that depends on that power is kept.
        """
        moments = self.selection.estimate.moments
        is_singular = moments.determinant <= 1e-9 * moments.power * moments.reference_power
        is_reference = (is_singular | np.isnan(moments.power)).all(axis=1, keepdims=True)
        is_reference &= moments.n.max() > 1  # with N = 1, every channel is singular
        is_reference = self.selection.as_curves(is_reference)

        constants = (*ZERO_WITHOUT_LAG, *COHERENCES)
        kept = next((name for name in self.selection.quantities if name not in constants), None)
        return self.stack(lambda quantity: is_reference & (quantity != kept))

    # The model

    @cached_property
    def start(self) -> dict[str, float]:
        """The starting values: those of the model, followed by any free normalisations."""
        start = dict(self.model.start)
        if self.free_norm:
            for curve in range(1, len(self.selection.curve_bins)):
                name = f"scale_{curve}"
                while name in start:  # the model has a parameter of that name
                    name += "_"
                start[name] = self.start_of_scales.get(name, 1.0)
        return start

    @cached_property
    def bounds(self) -> FloatArray:
        """One (low, high) row per parameter."""
        return bounds_as_rows(self.start, self.model.bounds)

    def _evaluate(
        self, parameters: FloatArray, observe: Callable[..., FloatArray]
    ) -> list[list[Terms]]:
        """Return the model's terms, by curve and then by quantity."""
        by_name = dict(zip(self.model.start, parameters.tolist(), strict=False))
        return [
            self.model.evaluate(partial(observe, curve=curve), by_name)
            for curve in range(len(self.selection.curve_bins))
        ]

    def _normalise(self, parameters: FloatArray, values: list[list[FloatArray]]) -> FloatArray:
        normalisations = np.append(1.0, parameters[len(self.model.start) :])
        return normalisations[:, None, None] * self.model_factor * np.array(values)

    def _add_terms(self, parameters: FloatArray, observe: Callable[..., FloatArray]) -> FloatArray:
        curves = self._evaluate(parameters, observe)
        sums = [[np.add.reduce(list(terms.values())) for terms in curve] for curve in curves]
        return self._normalise(parameters, sums)

    def predict(self, parameters: FloatArray) -> FloatArray:
        """Return the model of every point."""
        return self._add_terms(parameters, self.forward_model.apply)

    def as_cube(self, values: Array) -> Array:
        """Rearrange (curve, quantity, point) as (channel, frequency, quantity), like spectra."""
        return values.transpose((2, 0, 1) if self.selection.axis == "energy" else (0, 2, 1))

    def model_at(self, parameters: FloatArray, x: FloatArray) -> FloatArray:
        """Return the model at these values of the axis, without the forward model."""
        centres = self.selection.curve_bins.centre.tolist()
        return self._add_terms(parameters, lambda term, curve: term.evaluate(x, centres[curve]))

    def try_to_predict(self, parameters: FloatArray) -> FloatArray | None:
        """Return the model of every point, or None if the model fails or is not finite."""
        try:
            with np.errstate(all="ignore"):
                model = self.predict(parameters)
        except (ValueError, LookupError, ArithmeticError):
            return None
        return model if np.isfinite(model[np.isfinite(self.values)]).all() else None

    def predict_components(self, parameters: FloatArray) -> dict[str, FloatArray]:
        """Return each term of a model that is a sum. It is NaN for quantities that lack it."""
        curves = self._evaluate(parameters, self.forward_model.apply)
        names = [name for terms in curves[0] if len(terms) > 1 for name in terms]
        missing = np.full(self.values.shape[-1], np.nan)
        components = {}
        for name in names:
            values = [[terms.get(name, missing) for terms in curve] for curve in curves]
            components[name] = self._normalise(parameters, values)
        return components

    def residuals(self, parameters: FloatArray) -> FloatArray:
        """Return data minus model. For lags, take the model to the nearest whole turn."""
        return remove_whole_turns(self.values - self.predict(parameters), self.periods)
