"""Minimise a sum of squares within a limit of steps, and judge the minimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.fit.blocks import Block

_ROUGH, _FINE = 1e-6, 1e-12  # changes in the sum that end a search
_STILL_FALLING = 0.3  # a slope, in σ


@dataclass(frozen=True, eq=False)
class Objective:
    """A function from parameters to residuals, and the blocks that whiten those."""

    residuals: Callable[[Array], Array]
    blocks: Sequence[Block]

    @cached_property
    def _cuts(self) -> Array:
        return np.cumsum([len(block.free) for block in self.blocks])[:-1]

    def whitened(self, values: Array) -> Array:
        parts = zip(self.blocks, np.split(values, self._cuts), strict=True)
        return np.concatenate([block.whitened(part) for block, part in parts])

    def __call__(self, parameters: Array) -> Array:
        return self.whitened(self.residuals(parameters))


class Minimum(NamedTuple):
    """`unit` is each parameter's error if the others were known. `ended` is False at the limit."""

    parameters: Array
    residuals: Array
    jacobian: Array
    unit: Array
    steps: int
    ended: bool

    @property
    def value(self) -> float:
        return float(self.residuals @ self.residuals)


def minimise(
    function: Callable[[Array], Array],
    start: Array,
    bounds: Array,
    steps: int,
    unit: Array | None = None,
    fine: bool = False,
) -> Minimum:
    """Search in `unit`s, or else in units of the parameters' sizes.

    A second search in the units that the first one gives has numerical derivatives that suit a lag
    of 1e-5 s as well as a normalisation of 1e9.
    """
    from scipy import optimize

    scale = np.where(start != 0, np.abs(start), 1.0) if unit is None else unit
    with np.errstate(all="ignore"):
        result = optimize.least_squares(
            lambda x: function(x * scale),
            start / scale,
            jac="3-point" if fine else "2-point",
            bounds=bounds.T / scale,
            x_scale="jac",
            ftol=_FINE if fine else _ROUGH,
            xtol=_FINE,
            max_nfev=max(steps, 1),
        )
    jacobian = result.jac / scale
    norms = np.linalg.norm(jacobian, axis=0)
    unit = 1 / np.where(norms > 0, norms, 1 / scale)
    best = (result.x * scale).clip(*bounds.T)
    return Minimum(best, result.fun, jacobian, unit, result.nfev, result.status > 0)


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fit.

    `loose` parameters are not fixed by the data. The columns of `absorbed` span the residuals that
    the parameters can take up. `widening` is each variance over that of the plain curvature.
    """

    parameters: Array
    covariance: Array
    widening: Array
    dof: int
    absorbed: Array
    converged: bool
    at_bound: Array
    loose: Array


def solution_at(
    found: Minimum,
    jacobian: Array,
    objective: Objective,
    bounds: Array,
    shifts: Sequence[tuple[int, Array]],
) -> Solution:
    """Errors from the `jacobian` of `objective`. `shifts` are signed 1σ systematics of the data."""
    unit, blocks = found.unit, objective.blocks
    left, singular, right = np.linalg.svd(jacobian * unit, full_matrices=False)
    fixed = singular > 1e-7
    response = (right[fixed].T / singular[fixed]) @ left[:, fixed].T
    free = np.concatenate([block.free for block in blocks])
    widening = np.concatenate([np.full(len(block.free), block.widening) for block in blocks])
    covariance = (response * widening) @ response.T
    for sign, shift in shifts:
        moved = response @ objective.whitened(shift)
        covariance += sign * np.outer(moved, moved)
    # A parameter that the reference fixes exactly can come out with a variance just below zero.
    values, vectors = np.linalg.eigh(covariance)
    covariance = (vectors * np.abs(values)) @ vectors.T
    at_bound = np.abs(bounds - found.parameters[:, None]).min(axis=1) < 1e-3 * unit
    # Where a search ends on a slope, the model's derivative vanishes, and its error means nothing.
    sloping = ~at_bound & (np.abs(found.residuals @ found.jacobian * unit) > _STILL_FALLING)
    return Solution(
        found.parameters,
        covariance * np.outer(unit, unit),
        np.diagonal(covariance) / np.sum(response**2, axis=1).clip(1e-300),
        # A parameter costs a degree of freedom only as far as it absorbs residuals that scatter.
        round(float(free.sum() - np.sum(left[free][:, fixed] ** 2))),
        left[:, fixed],
        bool(found.ended),
        at_bound,
        (np.linalg.norm(right[~fixed], axis=0) > 1e-3) | sloping,
    )
