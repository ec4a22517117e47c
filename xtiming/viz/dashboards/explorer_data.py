"""The spectra behind the explorer's panels, and the code that makes the same spectra."""

import os
import pickle
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xtiming._messages import collect_warnings, warn
from xtiming._typing import RangeLike, RangesLike
from xtiming.fourier.frequency_bins import choose_rebinning
from xtiming.spectra.dataset import read_bands
from xtiming.spectra.estimate import prepare_for_spectra, start_spectra
from xtiming.spectra.matrix import BlockMatrices, pool_blocks, read_matrices
from xtiming.spectra.prepare import Settings
from xtiming.spectra.reference import ReferenceLike
from xtiming.viz.dashboards.explorer_settings import ExplorerSettings

_METHOD = ".xt.explore"


class CheckedSpectra:
    """Spectra whose settings have been checked, and whose warnings about the data have been given.

    The values and errors take most of the time, so `dataset` is computed when it is first read.
    The arguments are those of ``.xt.spectra``, for a matrix that may have been read already.
    """

    def __init__(
        self,
        matrix: xr.Dataset | BlockMatrices,
        *,
        reference: ReferenceLike | None,
        subject: RangeLike | None = None,
        rebin: float | None = None,
        bin_width: float | None = None,
        frequencies: RangesLike | None = None,
        **settings: Any,
    ) -> None:
        rebinning = choose_rebinning(rebin, bin_width)
        prepared = prepare_for_spectra(
            matrix, Settings(**settings), reference=reference, subject=subject
        )
        self._started = start_spectra(prepared, rebin=rebinning, frequencies=frequencies)
        self.ranges = self._started.ranges
        self.bands = prepared.pairing.bands
        #: The weight of each band in the reference.
        self.weights = prepared.pairing.subject_weights
        self.metadata = prepared.metadata()
        if not isinstance(matrix, BlockMatrices):
            # Compute now. This matrix is not a copy, so the user might change it later. Also,
            # jackknife errors give their warnings only when they are computed.
            _ = self.dataset

    @cached_property
    def dataset(self) -> xr.Dataset:
        return self._started.finish()


class _KeptSpectra(NamedTuple):
    #: All that the spectra were computed from, apart from the original matrix.
    inputs: bytes
    spectra: CheckedSpectra
    warnings: list[str]


class MatrixCache:
    """A matrix, with the regrouped and pooled forms and the spectra that were used last."""

    def __init__(self, matrix: xr.Dataset) -> None:
        self.original = matrix
        self.regrouped = lru_cache(2)(self._regroup)
        self.chosen_blocks = lru_cache(2)(self._choose_blocks)
        self.pooled = lru_cache(2)(self._pool)
        self.read_pooled = lru_cache(2)(self._read_pooled)
        self._kept_spectra: dict[str, _KeptSpectra] = {}

    def spectra(
        self, name: str, inputs: object, compute: Callable[[], CheckedSpectra]
    ) -> CheckedSpectra:
        """Call `compute`, unless the last spectra of this name had the same `inputs`.

        Their warnings are given in either case.
        """
        pickled_inputs = pickle.dumps(inputs)  # these can be compared, even if they hold arrays
        kept = self._kept_spectra.get(name)
        if kept is None or kept.inputs != pickled_inputs:
            with collect_warnings() as messages:
                kept = _KeptSpectra(pickled_inputs, compute(), messages)
            self._kept_spectra[name] = kept
        for message in kept.warnings:
            warn(message)
        return kept.spectra

    def forget_spectra(self) -> None:
        self._kept_spectra.clear()

    def _regroup(self, grouping: int) -> xr.Dataset:
        return self.original if grouping == 1 else self.original.xt.regroup(grouping)

    def _choose_blocks(self, grouping: int, blocks: tuple[int, int] | None) -> xr.Dataset:
        matrix = self.regrouped(grouping)
        return matrix if blocks is None else matrix.isel(block=slice(*blocks))

    def _pool(self, grouping: int, blocks: tuple[int, int] | None) -> xr.Dataset:
        return pool_blocks(self.chosen_blocks(grouping, blocks), _METHOD)

    def _read_pooled(self, grouping: int, blocks: tuple[int, int] | None) -> BlockMatrices:
        """Read a copy, because a user might change the original in place afterwards."""
        return read_matrices(self.pooled(grouping, blocks).copy(deep=True), _METHOD)


class ExplorerData:
    """The spectra for some settings. Each is computed when it is first needed.

    `spectra` has every band in every frequency bin. `selected` has every band in the chosen
    frequency range, and `subject` has the subject band in every frequency bin.
    """

    def __init__(self, cache: MatrixCache, settings: ExplorerSettings) -> None:
        self._cache = cache
        self._settings = settings
        self.original_matrix = cache.original
        self._all_blocks = cache.regrouped(settings.grouping)
        chosen_blocks = cache.chosen_blocks(settings.grouping, settings.blocks)
        pooled = cache.pooled(settings.grouping, settings.blocks)
        needs_blocks = settings.errors is not None or settings.rescale
        self._matrix: xr.Dataset | BlockMatrices = chosen_blocks
        if not needs_blocks:
            self._matrix = cache.read_pooled(settings.grouping, settings.blocks)
        if "block" in chosen_blocks.dims and not settings.rescale:
            read_matrices(chosen_blocks, _METHOD).warn_if_observations_differ()

        #: The arguments of ``.xt.spectra`` that all the spectra share.
        self._shared_options: dict[str, Any] = {
            "reference": settings.reference,
            "norm": settings.norm,
            "bias": settings.bias,
            "noise": settings.noise,
        }
        if settings.rescale:
            self._shared_options["rescale"] = True
        if settings.background is not None:
            membership = read_bands(pooled).membership(read_bands(cache.original))
            self._shared_options["background"] = membership @ np.asarray(settings.background)

        #: How much optimal weights reduce the errors, if they are used.
        self.gain: float | None = None
        if settings.optimal:
            weights = (chosen_blocks if needs_blocks else pooled).xt.optimal_reference(
                settings.frequencies, **self._options_of_weights
            )
            self._shared_options["reference"] = weights
            self.gain = float(weights["gain"])

        # These two are checked even if no panel shows them, so a bad setting is refused at once.
        self.checked_selected = self._check("selected")
        self.checked_subject = self._check("subject")

    @property
    def _options_of_weights(self) -> dict[str, Any]:
        """The keyword arguments of ``.xt.optimal_reference``."""
        shared = self._shared_options
        options = {name: shared[name] for name in shared if name not in ("reference", "bias")}
        return {"within": self._settings.reference, **options}

    @cached_property
    def _own_options(self) -> dict[str, dict[str, Any]]:
        """The other arguments of ``.xt.spectra``, for each of the spectra."""
        settings = self._settings
        if settings.bin_width is None:
            bins: dict[str, Any] = {"rebin": settings.rebin}
        else:
            bins = {"bin_width": settings.bin_width}
        errors = {} if settings.errors is None else {"errors": settings.errors}
        return {
            "spectra": bins | errors,
            "selected": {"frequencies": [settings.frequencies], **errors},
            "subject": bins
            | {"errors": settings.errors or "frequency", "subject": settings.subject},
        }

    def _check(self, name: str) -> CheckedSpectra:
        options = self._own_options[name] | self._shared_options
        inputs = (self._settings.grouping, self._settings.blocks, options)
        return self._cache.spectra(name, inputs, partial(CheckedSpectra, self._matrix, **options))

    @cached_property
    def spectra(self) -> xr.Dataset:
        return self._check("spectra").dataset

    @property
    def selected(self) -> xr.Dataset:
        return self.checked_selected.dataset

    @property
    def subject(self) -> xr.Dataset:
        return self.checked_subject.dataset

    @cached_property
    def per_block(self) -> xr.Dataset:
        """The subject band in the chosen frequency range, in every block."""
        return self._all_blocks.xt.spectra(
            frequencies=[self._settings.frequencies],
            subject=self._settings.subject,
            per_block=True,
            **self._shared_options | {"rescale": False},
        )

    @property
    def explore_arguments(self) -> dict[str, Any]:
        """The arguments of ``.xt.explore`` that give these settings."""
        settings = self._settings
        return {name: getattr(settings, name) for name in settings.names_not_at_default()}

    @cached_property
    def code(self) -> str:
        """Python that makes `spectra`, `selected` and `subject` from a variable `matrix`."""
        settings = self._settings
        lines = ["import numpy as np", "import xtiming as xt", ""]

        matrix = "matrix"
        if settings.grouping != 1:
            matrix += f".xt.regroup({settings.grouping:d})"
        if settings.blocks is not None:
            matrix += f".isel(block=slice{settings.blocks})"
        if matrix != "matrix":
            lines.append(f"grouped = {matrix}")
            matrix = "grouped"

        if settings.optimal:
            arguments = _as_arguments(self._options_of_weights)
            lines.append(
                f"weights = {matrix}.xt.optimal_reference({settings.frequencies}, {arguments})"
            )

        lines.append("options = dict(")
        for name, value in self._shared_options.items():
            is_weights = name == "reference" and settings.optimal
            lines.append(f"    {name}={'weights' if is_weights else as_code(value)},")
        lines.append(")")
        for name, options in self._own_options.items():
            lines.append(f"{name} = {matrix}.xt.spectra({_as_arguments(options)}, **options)")
        return "\n".join(lines) + "\n"


def _explore_call(matrix_name: str, data: ExplorerData) -> str:
    lines = [f"    {name}={as_code(value)},\n" for name, value in data.explore_arguments.items()]
    return f"{matrix_name}.xt.explore(\n{''.join(lines)})"


def write_script(
    data: ExplorerData,
    pinned: ExplorerData | None,
    *,
    matrix_path: Path,
    pinned_matrix_path: Path,
) -> str:
    """Write Python that reads the saved matrices, makes the spectra and opens the same explorer."""
    lines = [
        "# Run this in a notebook with %run, and then put `explorer` on the last line of a cell.",
        "from pathlib import Path",
        "import xarray as xr",
        "",
        f'folder = Path(globals().get("__file__", {str(matrix_path)!r})).parent',
        f"matrix = xr.load_dataset(folder / {matrix_path.name!r})",
        "",
        data.code,
        f"explorer = {_explore_call('matrix', data)}",
    ]
    if pinned is not None:
        lines.append(f"pinned_matrix = xr.load_dataset(folder / {pinned_matrix_path.name!r})")
        lines.append(f"pinned = {_explore_call('pinned_matrix', pinned)}")
        lines.append("explorer.pin(pinned)")
    return "\n".join(lines) + "\n"


def as_code(value: Any) -> str:
    """Write a setting as Python."""
    if is_dataclass(value):
        arguments = {
            each.name: getattr(value, each.name)
            for each in fields(value)
            if getattr(value, each.name) != each.default
        }
        return f"xt.{type(value).__name__}({_as_arguments(arguments)})"
    if isinstance(value, np.ndarray | np.generic):
        return f"np.array({value.tolist()})" if value.ndim else as_code(value.item())
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, float) and value == np.inf:
        return "np.inf"
    return repr(value)


def _as_arguments(options: dict[str, Any]) -> str:
    return ", ".join(f"{name}={as_code(value)}" for name, value in options.items())
