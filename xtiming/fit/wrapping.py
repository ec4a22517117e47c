"""Give Python functions and astropy models one face for fitting."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import Array

#: A function of x and its parameters, or an astropy model; or a list with one for each quantity.
ModelLike: TypeAlias = Callable[..., Any] | Sequence[Callable[..., Any]]
#: Takes a function of x, and gives its values in the fit's bins, along the last axis.
Sampler: TypeAlias = Callable[[Callable[[Array], Array]], Array]
#: The terms that add up to the model of one quantity, by name.
Terms: TypeAlias = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Model:
    """The free parameters' names, starting values and (low, high) bounds.

    `evaluate` takes a sampler, the parameters and the other axis's value, and gives the terms of
    each quantity.
    """

    evaluate: Callable[[Sampler, Mapping[str, float], float], list[Terms]]
    start: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]


def _function(
    function: Callable[..., Any], quantities: list[str], other: str, named: Iterable[str]
) -> Model:
    """A function that takes ``**parameters`` also has those that are `named`."""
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
    if any(a.kind == a.VAR_KEYWORD for a in arguments):
        start |= {name: 1.0 for name in named if name not in start}

    def evaluate(sample: Sampler, values: Mapping[str, float], at: float) -> list[Terms]:
        def stacked(x: Array) -> Array:
            result = function(x, **values, **({other: at} if wants_other else {}))
            results = _for_quantities(result, quantities)
            if any(np.shape(result) not in ((), x.shape) for result in results):
                raise ValueError("The model must return one value for each x that it is given.")
            return np.array([np.broadcast_to(result, x.shape) for result in results], dtype=float)

        return [{"model": row} for row in sample(stacked)]

    return Model(evaluate, start, {})


def added_models(model: Any) -> list[Any]:
    """The astropy models whose sum this one is."""
    if getattr(model, "op", None) == "+":
        return [*added_models(model.left), *added_models(model.right)]
    return [model]


def require_plain_numbers(model: Any, argument: str) -> None:
    """Refuse an astropy model with units."""
    if any(getattr(model, name).unit is not None for name in model.param_names):
        raise ValueError(
            f"{argument} has parameters with units. Give plain numbers in keV, Hz and s."
        )


def _astropy(original: Any, quantities: list[str], other: str) -> Model:
    model = original.copy()
    require_plain_numbers(model, "model")
    parameters = {name: getattr(model, name) for name in model.param_names}
    ties = {name: tie for name, tie in model.tied.items() if tie}
    free = [name for name in parameters if not model.fixed[name] and name not in ties]
    terms = added_models(model)
    names = [term.name or f"{type(term).__name__} {at}" for at, term in enumerate(terms)]
    if len(set(names)) < len(names):
        names = [f"{name} {at}" for at, name in enumerate(names)]

    def evaluate(sample: Sampler, values: Mapping[str, float], at: float) -> list[Terms]:
        for name, value in values.items():
            parameters[name].value = value
        for name, tie in ties.items():
            setattr(model, name, tie(model))
        if len(quantities) > 1:
            return _function(lambda x: model(x), quantities, other, ()).evaluate(sample, {}, at)
        return [{name: sample(term) for name, term in zip(names, terms, strict=True)}]

    start = {name: float(parameters[name].value) for name in free}
    return Model(evaluate, start, {name: model.bounds[name] for name in free})


def _single(model: Any, quantities: list[str], other: str, named: Iterable[str]) -> Model:
    if hasattr(model, "param_names") and not inspect.isclass(model):
        return _astropy(model, quantities, other)
    if not callable(model) or inspect.isclass(model):
        raise TypeError(
            "model must be a function, as in lambda energy, norm=1, index=2: norm * "
            f"energy**-index, or an instance of an astropy model; got {model!r:.60}."
        )
    return _function(model, quantities, other, named)


def _one_each(
    models: Sequence[Any], quantities: list[str], other: str, named: Iterable[str]
) -> Model:
    if len(models) != len(quantities):
        raise ValueError(f"model lists {len(models)} models for {len(quantities)} quantities.")
    parts = {
        p: _single(model, [p], other, [n[len(p) + 1 :] for n in named if n.startswith(f"{p}_")])
        for p, model in zip(quantities, models, strict=True)
    }

    def evaluate(sample: Sampler, values: Mapping[str, float], at: float) -> list[Terms]:
        return [
            part.evaluate(sample, {name: values[f"{prefix}_{name}"] for name in part.start}, at)[0]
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
    held, given = dict(fixed or {}), dict(initial or {})
    wrap = _one_each if isinstance(model, list | tuple) else _single
    inner = wrap(model, quantities, other, [*given, *held])
    for name in (*given, *held, *(bounds or {})) if inner.start else ():
        check_choice(name, inner.start, "model parameter")
    start = {n: float(given.get(n, v)) for n, v in inner.start.items() if n not in held}
    if not start:
        raise ValueError(
            "The model has no free parameter. Give it named arguments after the first or, if it "
            "takes **parameters, name them in initial=."
        )
    return replace(
        inner,
        evaluate=lambda sample, values, at: inner.evaluate(sample, {**values, **held}, at),
        start=start,
        bounds=inner.bounds | dict(bounds or {}),
    )
