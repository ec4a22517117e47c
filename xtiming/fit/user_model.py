"""Give a user's Python function or astropy model one interface for fitting."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import Array, FloatArray
from xtiming.stats.quantities import IMAGINARY_PARTS, REAL_PARTS

#: A function of x and its parameters, or an astropy model; or a list with one per quantity.
ModelLike: TypeAlias = Callable[..., Any] | Sequence[Callable[..., Any]]
#: (low, high) by parameter name. None stands for no bound.
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]]
#: The terms that add up to the model of one quantity, by name.
Terms: TypeAlias = dict[str, FloatArray]


class ModelTerm(NamedTuple):
    """A model, or one term of a sum, at fixed parameters."""

    #: Takes x and one value of the other axis, and returns (quantity, x). The other axis is the
    #: frequency of a spectrum against energy, or the energy of one against frequency.
    evaluate: Callable[[FloatArray, float], FloatArray]
    quantities: list[str]
    takes_other_axis: bool = False
    #: The exact mean between the edges of bins, if the model knows it.
    mean_between: Callable[[FloatArray, FloatArray], FloatArray] | None = None


#: Returns what one curve of the data would show of a term, as (quantity, point).
Observe: TypeAlias = Callable[[ModelTerm], FloatArray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A model with named free parameters.

    `evaluate(observe, parameters)` returns the `Terms` of each quantity.
    """

    evaluate: Callable[[Observe, Mapping[str, float]], list[Terms]]
    start: dict[str, float]
    bounds: Bounds
    takes_other_axis: bool = False


def bounds_as_rows(names: Iterable[str], bounds: Bounds) -> FloatArray:
    """Return one (low, high) row per parameter, with an infinity where there is no bound."""
    rows = np.array([bounds.get(name, (None, None)) for name in names], float)
    return np.where(np.isnan(rows), [-np.inf, np.inf], rows)


def choose_free_parameters(
    defaults: Mapping[str, float],
    initial: Mapping[str, float],
    fixed: Mapping[str, float],
    bounds: Bounds,
) -> dict[str, float]:
    """Check a user's names, and return the starting value of each parameter that is not fixed."""
    if defaults:
        for name in [*initial, *fixed, *bounds]:
            check_choice(name, defaults, "model parameter")
    start = {
        name: float(initial.get(name, default))
        for name, default in defaults.items()
        if name not in fixed
    }
    if not start:
        raise ValueError(
            "The model has no free parameter. Give it named arguments after those of its axes or, "
            "if it takes **parameters, name them in initial=."
        )
    return start


def wrap_model(
    model: ModelLike,
    quantities: list[str],
    *,
    other_axis: str,
    initial: Mapping[str, float] | None,
    fixed: Mapping[str, float] | None,
    bounds: Bounds | None,
) -> Model:
    """Wrap a user's model. A function may have an argument that is named after `other_axis`."""
    initial = dict(initial or {})
    fixed = dict(fixed or {})
    bounds = dict(bounds or {})
    given_names = [*initial, *fixed]
    if isinstance(model, list | tuple):
        wrapped = _wrap_list(model, quantities, other_axis, given_names)
    else:
        wrapped = _wrap_one(model, quantities, other_axis, given_names)

    start = choose_free_parameters(wrapped.start, initial, fixed, bounds)

    def evaluate(observe: Observe, values: Mapping[str, float]) -> list[Terms]:
        return wrapped.evaluate(observe, {**values, **fixed})

    return Model(
        evaluate=evaluate,
        start=start,
        bounds={**wrapped.bounds, **bounds},
        takes_other_axis=wrapped.takes_other_axis,
    )


def _wrap_list(
    models: Sequence[Any], quantities: list[str], other_axis: str, given_names: list[str]
) -> Model:
    """Wrap one model per quantity. The name of each parameter starts with its quantity."""
    if len(models) != len(quantities):
        raise ValueError(f"model lists {len(models)} models for {len(quantities)} quantities.")
    by_prefix = {}
    start = {}
    bounds = {}
    for quantity, model in zip(quantities, models, strict=True):
        prefix = f"{quantity}_"
        # "covariance_real_norm" belongs to "covariance_real", and not to "covariance".
        longer = tuple(f"{other}_" for other in quantities if other.startswith(prefix))
        its_names = [name for name in given_names if not name.startswith(longer)]
        names = [name.removeprefix(prefix) for name in its_names if name.startswith(prefix)]
        wrapped = _wrap_one(model, [quantity], other_axis, names)
        by_prefix[prefix] = wrapped
        start.update({prefix + name: value for name, value in wrapped.start.items()})
        bounds.update({prefix + name: pair for name, pair in wrapped.bounds.items()})

    def evaluate(observe: Observe, values: Mapping[str, float]) -> list[Terms]:
        terms = []
        for prefix, wrapped in by_prefix.items():
            its_values = {name: values[prefix + name] for name in wrapped.start}
            terms += wrapped.evaluate(observe, its_values)
        return terms

    takes_other_axis = all(wrapped.takes_other_axis for wrapped in by_prefix.values())
    return Model(evaluate=evaluate, start=start, bounds=bounds, takes_other_axis=takes_other_axis)


def _wrap_one(model: Any, quantities: list[str], other_axis: str, given_names: list[str]) -> Model:
    if not callable(model) or inspect.isclass(model):
        raise TypeError(
            "model must be a function, as in lambda energy, norm=1, index=2: norm * "
            f"energy**-index, or an instance of an astropy model; got {model!r:.60}."
        )
    if hasattr(model, "param_names"):
        return _wrap_astropy_model(model, quantities)
    return _wrap_function(model, quantities, other_axis, given_names)


# Python functions


def read_defaults(
    arguments: Iterable[inspect.Parameter], given_names: Iterable[str]
) -> dict[str, float]:
    """Return the starting value of each argument of a function that is a parameter."""
    defaults = {}
    for argument in arguments:
        default: Any = argument.default
        if argument.kind == argument.VAR_KEYWORD:  # **parameters are those that the user has named
            defaults.update({name: 1.0 for name in given_names if name not in defaults})
        elif argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            if default is argument.empty:
                defaults[argument.name] = 1.0
            elif isinstance(default, Real) and not isinstance(default, bool):
                defaults[argument.name] = float(default)
    return defaults


def _wrap_function(
    function: Callable[..., Any], quantities: list[str], other_axis: str, given_names: Iterable[str]
) -> Model:
    arguments = list(inspect.signature(function).parameters.values())[1:]
    takes_other_axis = any(argument.name == other_axis for argument in arguments)
    start = read_defaults([each for each in arguments if each.name != other_axis], given_names)

    def evaluate(observe: Observe, values: Mapping[str, float]) -> list[Terms]:
        def call(x: FloatArray, other: float) -> FloatArray:
            keywords = {**values, other_axis: other} if takes_other_axis else values
            return _as_rows(function(x, **keywords), quantities, x)

        return [{"model": row} for row in observe(ModelTerm(call, quantities, takes_other_axis))]

    return Model(evaluate=evaluate, start=start, bounds={}, takes_other_axis=takes_other_axis)


def _as_rows(result: Any, quantities: list[str], x: FloatArray) -> FloatArray:
    """Return what a model has given for `x`, as (quantity, x)."""
    rows = _split_result(result, quantities)
    if any(np.shape(row) not in ((), x.shape) for row in rows):
        raise ValueError("The model must return one value for each x that it is given.")
    stacked = np.empty((len(rows), len(x)))
    for index, row in enumerate(rows):
        stacked[index] = row
    return stacked


def _split_result(result: Any, quantities: list[str]) -> list[Array]:
    """Split what a model returns into one array per quantity."""
    if isinstance(result, tuple | list) and len(result) == len(quantities):
        return list(result)
    is_complex = np.iscomplexobj(result)
    if is_complex and set(quantities) <= {*REAL_PARTS, *IMAGINARY_PARTS}:
        return [np.real(result) if name in REAL_PARTS else np.imag(result) for name in quantities]
    if is_complex or len(quantities) > 1:
        raise ValueError(
            f"To fit {quantities}, the model must return one real array per quantity, or one "
            "complex array for real and imaginary parts. Or give a list of models, one per "
            "quantity."
        )
    return [result]


# Astropy models


def split_sum(model: Any) -> list[Any]:
    """Return the astropy models that this one is the sum of."""
    if getattr(model, "op", None) == "+":
        return split_sum(model.left) + split_sum(model.right)
    return [model]


def refuse_units(model: Any, argument: str) -> None:
    """Refuse an astropy model whose parameters have units."""
    if any(getattr(model, name).unit is not None for name in model.param_names):
        raise ValueError(
            f"{argument} has parameters with units. Give plain numbers in keV, Hz and s."
        )


def _wrap_astropy_model(original: Any, quantities: list[str]) -> Model:
    model = original.copy()  # the fit changes its parameters
    refuse_units(model, "model")
    parameters = {name: getattr(model, name) for name in model.param_names}
    ties = {name: tie for name, tie in model.tied.items() if tie}
    free_names = [name for name in parameters if not model.fixed[name] and name not in ties]

    terms = split_sum(model)
    names = [term.name or f"{type(term).__name__} {index}" for index, term in enumerate(terms)]
    if len(set(names)) < len(names):
        names = [f"{name} {index}" for index, name in enumerate(names)]

    def as_term(part: Any) -> ModelTerm:
        return ModelTerm(
            lambda x, _: _as_rows(part(x), quantities, x),
            quantities,
            mean_between=getattr(part, "mean_between", None) if len(quantities) == 1 else None,
        )

    def evaluate(observe: Observe, values: Mapping[str, float]) -> list[Terms]:
        for name, value in values.items():
            parameters[name].value = value
        for name, tie in ties.items():
            setattr(model, name, tie(model))
        if len(quantities) > 1:
            return [{"model": row} for row in observe(as_term(model))]
        return [{name: observe(as_term(term))[0] for name, term in zip(names, terms, strict=True)}]

    return Model(
        evaluate=evaluate,
        start={name: float(parameters[name].value) for name in free_names},
        bounds={name: model.bounds[name] for name in free_names},
    )
