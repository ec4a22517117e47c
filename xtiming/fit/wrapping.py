"""Give Python functions and astropy models one face for fitting."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from xtiming._messages import choice
from xtiming._typing import Array

#: A function of x and its parameters, or an astropy model; or a list with one for each quantity.
ModelLike: TypeAlias = Callable[..., Any] | Sequence[Callable[..., Any]]
#: Takes x, the parameters and the other axis's value, and returns one array for each quantity.
Evaluate = Callable[[Array, Mapping[str, float], float], list[Array]]


@dataclass(frozen=True, eq=False)
class Model:
    """The free parameters' names, starting values and (low, high) bounds."""

    evaluate: Evaluate
    start: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]


def _function(function: Callable[..., Any], other: str) -> Model:
    arguments = list(inspect.signature(function).parameters.values())[1:]
    wants_other = any(argument.name == other for argument in arguments)
    start = {
        a.name: 1.0 if a.default is a.empty else float(a.default)  # type: ignore[arg-type]
        for a in arguments
        if a.name != other
        and a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)
        and (
            a.default is a.empty
            or (isinstance(a.default, Real) and not isinstance(a.default, bool))
        )
    }

    def evaluate(x: Array, values: Mapping[str, float], at: float) -> list[Array]:
        return [function(x, **values, **({other: at} if wants_other else {}))]

    return Model(evaluate, start, {})


def _astropy(original: Any) -> Model:
    model = original.copy()
    if any(getattr(model, name).unit is not None for name in model.param_names):
        raise ValueError("model has parameters with units. Give plain numbers in keV, Hz and s.")
    free = [name for name in model.param_names if not model.fixed[name] and not model.tied[name]]

    def evaluate(x: Array, values: Mapping[str, float], at: float) -> list[Array]:
        for name, value in values.items():
            setattr(model, name, value)
        for name, tie in model.tied.items():
            if tie:
                setattr(model, name, tie(model))
        return [model(x)]

    start = {name: float(getattr(model, name).value) for name in free}
    return Model(evaluate, start, {name: model.bounds[name] for name in free})


def _single(model: Any, other: str) -> Model:
    if hasattr(model, "param_names") and not inspect.isclass(model):
        return _astropy(model)
    if not callable(model) or inspect.isclass(model):
        raise TypeError(
            "model must be a function, as in lambda energy, norm=1, index=2: norm * "
            f"energy**-index, or an instance of an astropy model; got {model!r:.60}."
        )
    return _function(model, other)


def _one_each(models: Sequence[Any], quantities: list[str], other: str) -> Model:
    if len(models) != len(quantities):
        raise ValueError(f"model lists {len(models)} models for {len(quantities)} quantities.")
    parts = {name: _single(model, other) for name, model in zip(quantities, models, strict=True)}

    def evaluate(x: Array, values: Mapping[str, float], at: float) -> list[Array]:
        return [
            part.evaluate(x, {name: values[f"{prefix}_{name}"] for name in part.start}, at)[0]
            for prefix, part in parts.items()
        ]

    start = {f"{p}_{name}": v for p, part in parts.items() for name, v in part.start.items()}
    bounds = {f"{p}_{name}": v for p, part in parts.items() for name, v in part.bounds.items()}
    return Model(evaluate, start, bounds)


def _for_quantities(result: Any, quantities: list[str]) -> list[Array]:
    """Share one function's result among the quantities."""
    if isinstance(result, tuple | list) and len(result) == len(quantities):
        return list(result)
    if np.iscomplexobj(result) and all(name.endswith(("real", "imag")) for name in quantities):
        return [
            np.real(result) if name.endswith("real") else np.imag(result) for name in quantities
        ]
    if len(quantities) > 1 or np.iscomplexobj(result):
        raise ValueError(
            f"To fit {quantities}, the model must return one real array for each, or one complex "
            "array for real and imaginary parts. A list of models, one for each, works too."
        )
    return [result]


def wrap_model(
    model: Any,
    quantities: list[str],
    other: str,
    initial: Mapping[str, float] | None,
    fixed: Mapping[str, float] | None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None,
) -> Model:
    """A user's model. `other` is the axis not fitted along, which a function may ask for."""
    several = isinstance(model, list | tuple)
    inner = _one_each(model, quantities, other) if several else _single(model, other)
    for name in (*(initial or {}), *(fixed or {}), *(bounds or {})):
        choice(name, inner.start, "model parameter")
    held = dict(fixed or {})

    def evaluate(x: Array, values: Mapping[str, float], at: float) -> list[Array]:
        results = inner.evaluate(x, {**values, **held}, at)
        results = results if several else _for_quantities(results[0], quantities)
        if any(np.shape(result) not in ((), x.shape) for result in results):
            raise ValueError("The model must return one value for each x that it is given.")
        return [np.broadcast_to(result, x.shape) for result in results]

    start = {n: float(v) for n, v in (inner.start | dict(initial or {})).items() if n not in held}
    if not start:
        raise ValueError(
            "The model has no free parameter. Give it named arguments after the first."
        )
    return Model(evaluate, start, inner.bounds | dict(bounds or {}))
