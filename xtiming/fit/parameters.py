"""Fitted parameters as text and as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from xtiming.io.ogip import to_ascii


def parameter_lines(values: Mapping[str, float], errors: Mapping[str, float]) -> list[str]:
    """One line a parameter."""
    width = max(map(len, values))
    return [f"  {name:<{width}}  {v:12.6g} ± {errors[name]:.3g}" for name, v in values.items()]


def parameter_table(
    values: Mapping[str, float], errors: Mapping[str, float], chance: float, troubles: Sequence[str]
) -> Any:
    """One row a parameter."""
    from astropy.table import Table

    table = Table({"name": [*values], "value": [*values.values()], "error": [*errors.values()]})
    table["value"].format, table["error"].format = ".6g", ".3g"
    table.meta.update(null_probability=chance, troubles=to_ascii(" ".join(troubles)))
    return table
