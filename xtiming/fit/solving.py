"""Search for the best fit, with weights that follow the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from xtiming._progress import progress
from xtiming._typing import Array
from xtiming.fit.least_squares import Minimum, Objective, Solution, minimise, solution_at
from xtiming.fit.problem import Problem

_SETTLED, _POLISHING = 0.03, 30  # a move, in σ; steps


class Statistic(Protocol):
    """What a fit minimises. If it `follows` the model, its weights are those of some parameters."""

    @property
    def follows(self) -> bool: ...

    def objective(self, at: Array | None) -> Objective:
        """With the weights of those parameters, or else of the data."""

    def linearised(self, at: Array) -> Objective:
        """Residuals whose derivatives there give the Fisher matrix."""

    def errors(self, at: Array) -> Array:
        """Of every point."""

    def goodness(self, solution: Solution) -> tuple[float, float]:
        """χ², or its like, and the null probability."""


def _starting_values(problem: Problem, objective: Objective) -> Array:
    first, (low, high) = np.array(list(problem.start.values())), problem.bounds.T
    if np.any((first < low) | (first > high) | (low >= high)):
        raise ValueError(
            f"The starting values {problem.start} are outside their bounds. Give initial=."
        )
    with np.errstate(all="ignore"):
        if not np.isfinite(objective(first)).all():
            raise ValueError(
                "The model is NaN or infinite, or gives a negative power, at its starting values "
                f"{problem.start}. Give initial=."
            )
    return first


class _Search:
    """Minimisations that share a limit of steps, and show their progress."""

    def __init__(self, bounds: Array, steps: int, advance: Callable[[int], None]) -> None:
        self.bounds, self.left, self._advance = bounds, steps, advance
        self._calls, self._unshown = 0, steps

    def __call__(
        self, objective: Objective, start: Array, unit: Array | None = None, fine: bool = False
    ) -> Minimum:
        def counted(parameters: Array) -> Array:
            self._calls += 1
            if self._calls > (1 + fine) * len(start) and self._unshown:
                self._calls, self._unshown = 0, self._unshown - 1
                self._advance(1)
            return objective(parameters)

        found = minimise(counted, start, self.bounds, self.left, unit, fine)
        self.left -= found.steps
        return found


def _reweighted(search: _Search, statistic: Statistic, found: Minimum) -> tuple[Minimum, Objective]:
    """Fit again until the fit is that whose weights it used."""
    at, share, last = found.parameters, 1.0, 0 * found.parameters
    while True:
        objective = statistic.objective(at)
        found = search(objective, found.parameters, found.unit)
        move, before = found.jacobian @ (found.parameters - at), found.jacobian @ last
        if share * np.linalg.norm(move) < _SETTLED:
            return found, objective
        if search.left <= 0:
            return found._replace(ended=False), objective
        if move @ before < -0.3 * before @ before:  # a poor model swings to and fro
            share /= 2
        last = found.parameters - at
        at = at + share * last


def solve(
    problem: Problem, statistic: Statistic, max_steps: int, shifts: Sequence[tuple[int, Array]]
) -> Solution:
    """The best fit. `shifts` are as for `solution_at`."""
    objective = statistic.objective(None)
    first = _starting_values(problem, objective)
    with progress(max_steps, "steps") as advance:
        search = _Search(problem.bounds, max_steps, advance)
        found = search(objective, first)
        if problem.periods.any():
            # Lags a whole turn apart fit equally well: take the one nearest the measured values.
            plain = replace(
                objective, residuals=lambda p: (problem.values - problem.predict(p))[problem.used]
            )
            near = search(objective, search(plain, first).parameters)
            found = near if near.value < found.value + 1 else found
        if statistic.follows:
            found, objective = _reweighted(search, statistic, found)
        search.left = min(search.left, _POLISHING)
        found = search(objective, found.parameters, found.unit, fine=True)._replace(
            ended=found.ended
        )
    linear = statistic.linearised(found.parameters)
    fisher = minimise(linear, found.parameters, problem.bounds, 1, found.unit, fine=True)
    return solution_at(found, fisher.jacobian, linear, problem.bounds, shifts)
