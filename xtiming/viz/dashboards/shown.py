"""The spectra behind the explorer's panels, and code that gives the same."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xtiming.noise.matrix import as_background_rates
from xtiming.spectra.dataset import read_bands
from xtiming.spectra.matrix import pool_blocks, read_matrices
from xtiming.viz.dashboards.view import View

_METHOD = ".xt.explore"


def _literal(value: Any) -> str:
    """Python for a setting."""
    if is_dataclass(value):
        given = (
            f"{f.name}={_literal(getattr(value, f.name))}"
            for f in fields(value)
            if getattr(value, f.name) != f.default
        )
        return f"xt.{type(value).__name__}({', '.join(given)})"
    if isinstance(value, np.ndarray | np.generic):
        return f"np.array({value.tolist()})" if value.ndim else _literal(value.item())
    return "np.inf" if isinstance(value, float) and value == np.inf else repr(value)


def _arguments(options: dict[str, Any]) -> str:
    return "".join(f"{key}={_literal(value)}, " for key, value in options.items())


@dataclass(frozen=True, eq=False)
class Shown:
    """The spectra of a view, each computed when it is first needed, and their `code`.

    `calls` holds the arguments of each, and `every_block` is the matrix before blocks are chosen.
    """

    matrix: xr.Dataset
    every_block: xr.Dataset
    calls: dict[str, dict[str, Any]]
    gain: float | None
    code: str

    @cached_property
    def spectra(self) -> xr.Dataset:
        return self.matrix.xt.spectra(**self.calls["spectra"])

    @cached_property
    def selected(self) -> xr.Dataset:
        return self.matrix.xt.spectra(**self.calls["selected"])

    @cached_property
    def subject(self) -> xr.Dataset:
        return self.matrix.xt.spectra(**self.calls["subject"])

    @cached_property
    def history(self) -> xr.Dataset:
        """The subject band in the chosen range, block by block."""
        own = {"errors": None, "rescale": False, "subject": self.calls["subject"]["subject"]}
        return self.every_block.xt.spectra(**self.calls["selected"] | own, per_block=True)


class Matrices:
    """A matrix, with the regrouped and pooled forms that views have lately needed."""

    def __init__(self, matrix: xr.Dataset) -> None:
        self.whole = matrix
        self._grouped = lru_cache(2)(lambda n: matrix if n == 1 else matrix.xt.regroup(n))
        self._chosen = lru_cache(2)(self._choose)

    def _choose(self, grouping: int, blocks: tuple[int, int] | None) -> tuple[xr.Dataset, ...]:
        """With its blocks, and with them pooled."""
        chosen = self._grouped(grouping)
        chosen = chosen if blocks is None else chosen.isel(block=slice(*blocks))
        return chosen, pool_blocks(chosen, _METHOD)

    def shown(self, view: View) -> Shown:
        """The spectra of a view."""
        lines, name, gain = ["import numpy as np", "import xtiming as xt", ""], "matrix", None
        steps = f".xt.regroup({view.grouping:d})" * (view.grouping != 1)
        steps += "" if view.blocks is None else f".isel(block=slice{view.blocks})"
        if steps:
            name = "grouped"
            lines.append(f"grouped = matrix{steps}")
        apart, pooled = self._chosen(view.grouping, view.blocks)
        if "block" in apart.dims and not view.rescale:
            read_matrices(apart, _METHOD).warn_if_observations_differ(remedy="rescale=True")
        options = {key: getattr(view, key) for key in ("reference", "norm", "bias", "noise")}
        options |= {"rescale": True} if view.rescale else {}
        if view.background is not None:
            own, bands = read_bands(self.whole), read_bands(pooled)
            options["background"] = bands.membership(own) @ as_background_rates(
                view.background, len(own)
            )
        written = {key: _literal(value) for key, value in options.items()}
        if view.optimal:
            if isinstance(view.noise, np.ndarray):
                raise ValueError(
                    "Optimal weights need a noise model, not a level. Choose another noise."
                )
            given = {"within": view.reference, "noise": view.noise}
            best = pooled.xt.optimal_reference(view.frequencies, **given)
            arguments = f"{view.frequencies}, {_arguments(given)[:-2]}"
            lines.append(f"weights = {name}.xt.optimal_reference({arguments})")
            options["reference"], written["reference"], gain = best, "weights", float(best["gain"])
        lines += ["options = dict(", *(f"    {key}={text}," for key, text in written.items()), ")"]
        bins = {"rebin": view.rebin} if view.bin_width is None else {"bin_width": view.bin_width}
        errors = {} if view.errors is None else {"errors": view.errors}
        calls: dict[str, dict[str, Any]] = {
            "spectra": {**bins, **errors},
            "selected": {"frequencies": [view.frequencies], **errors},
            "subject": {**bins, "errors": view.errors or "frequency", "subject": view.subject},
        }
        lines += [
            f"{k} = {name}.xt.spectra({_arguments(own)}**options)" for k, own in calls.items()
        ]
        calls = {key: own | options for key, own in calls.items()}
        used = apart if view.errors or view.rescale else pooled
        return Shown(used, self._grouped(view.grouping), calls, gain, "\n".join([*lines, ""]))
