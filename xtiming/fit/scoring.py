"""Maximum likelihood by damped Fisher scoring, for models with many parameters."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from xtiming._typing import Array

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-9, 1e8
_NUDGE = 0.1
_FLAT = 1e-10  # an eigenvalue of a Fisher matrix with a unit diagonal


class Surface(Protocol):
    """−ln L at some parameters; infinite where the model is undefined."""

    @property
    def value(self) -> float: ...

    def slopes(self) -> tuple[Array, Array]:
        """The gradient, and the Fisher matrix."""

    def reach(self) -> Array:
        """How far each parameter may move in one step."""


class Best(NamedTuple):
    """Where a search ended. `at_bound` parameters would go further."""

    parameters: Array
    value: float
    fisher: Array
    at_bound: Array
    converged: bool


def _unit_diagonal(fisher: Array) -> tuple[Array, Array]:
    diagonal = np.diagonal(fisher)
    scale = np.where(diagonal > 1e-280, diagonal, 1.0) ** -0.5
    return fisher * scale * scale[:, None], scale


def maximise(
    surface: Callable[[Array], Surface],
    start: Array,
    bounds: Array,
    steps: int,
    tolerance: float,
    advance: Callable[[int], None] = lambda steps: None,
) -> Best:
    """Step until ln L rises by less than `tolerance`. Equal bounds hold a parameter."""
    (low, high), damping, converged = bounds.T, _FIRST_DAMPING, False
    here, gains = surface(x := start.clip(low, high)), []
    before, stiffness = np.zeros((2, len(x)))
    for step in range(steps + 1):
        gradient, fisher = here.slopes()
        at_bound = ((x <= low) & (gradient >= 0)) | ((x >= high) & (gradient <= 0))
        if converged or step == steps:
            break
        # Where the model is poor, F understates some curvatures, and those parameters zigzag.
        zigzag = (gradient * before < 0) & (np.abs(gradient) > np.abs(before) / 2)
        before, stiffness = gradient, np.where(zigzag, 2 * stiffness + _NUDGE, stiffness / 1.5)
        free, reach = ~at_bound, here.reach()
        scaled, scale = _unit_diagonal(fisher[np.ix_(free, free)])
        # A parameter that the data hardly fix is damped until its steps are within its reach.
        restraint = np.abs(gradient[free]) * scale**2 / reach[free]
        while damping < _MOST_DAMPING:
            move, damped = (
                np.zeros(len(x)),
                scaled + np.diag(damping * (1 + (restraint + stiffness[free]) / _FIRST_DAMPING)),
            )
            move[free] = -scale * np.linalg.solve(damped, scale * gradient[free])
            moved = (x + move.clip(-reach, reach)).clip(low, high)
            if (there := surface(moved)).value < here.value:
                break
            damping *= 8
        else:
            return Best(x, here.value, fisher, at_bound, bool(np.isfinite(here.value)))
        gain, move = here.value - there.value, moved - x
        expected = -gradient @ move - move @ fisher @ move / 2
        gains.append(gain)
        converged = max(gains[-1 if damping < _FIRST_DAMPING else -4 :]) < tolerance
        damping = max(damping * (0.2 if gain > 0.3 * expected else 2), _LEAST_DAMPING)
        x, here = moved, there
        advance(1)
    return Best(x, here.value, fisher, at_bound, converged)


def inverse(fisher: Array, free: Array) -> tuple[Array, Array]:
    """The covariance of the `free` parameters, zero for the rest, and which are not fixed."""
    scaled, scale = _unit_diagonal(fisher[np.ix_(free, free)])
    values, vectors = np.linalg.eigh(scaled)
    curved, covariance, loose = values > _FLAT, np.zeros_like(fisher), np.zeros_like(free)
    root = scale[:, None] * vectors[:, curved] / np.sqrt(values[curved])
    covariance[np.ix_(free, free)] = root @ root.T
    loose[free] = np.linalg.norm(vectors[:, ~curved], axis=1) > 1e-3
    return covariance, loose
