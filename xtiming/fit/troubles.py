"""What can be wrong with a fit, in words."""

from collections.abc import Sequence
from itertools import compress

from xtiming._typing import Array


def troubles_of(
    names: Sequence[str], converged: bool, loose: Array, at_bound: Array, max_steps: int, start: str
) -> tuple[str, ...]:
    """One sentence or two for each. `start` says how to give other starting values."""
    if not converged:
        return (
            f"The fit did not converge within {max_steps} steps, so its values are not the best "
            f"and it has no errors. Start nearer the answer, with {start}, use fewer parameters, "
            "or raise max_steps.",
        )
    messages = {
        "The data do not fix {}, whose errors are NaN. Hold one, or simplify the model.": (
            loose & ~at_bound
        ),
        "The fit ended on the bound of {}, whose errors are NaN.": at_bound,
    }
    return tuple(
        message.format(", ".join(compress(names, which)))
        for message, which in messages.items()
        if which.any()
    )
