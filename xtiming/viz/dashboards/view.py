"""The explorer's settings."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import Norm, PathLike, Physical
from xtiming.check.highlights import find_highlights
from xtiming.data.units import as_array, as_positive, as_range
from xtiming.fourier.frequency_bins import DEFAULT_REBIN
from xtiming.noise.models import NoiseLike
from xtiming.spectra.dataset import read_bands
from xtiming.spectra.reference import ReferenceLike, reference_weights
from xtiming.stats.quantities import QUANTITIES, Bias

REAL_AND_IMAG = "real, imag"
LAGS = ("time_lag", "phase")
#: The panels of each view, row by row.
VIEWS = {
    "overview": ("frequency power", "frequency lag", "energy amplitude", "energy lag"),
    "energy": ("counts", "energy quantity", "energy amplitude", "energy lag"),
    "frequency": ("frequency power", "frequency lag", "frequency coherence", "frequency quantity"),
    "map": ("map",),
    "iteration": ("step coherence", "step bias"),
    "time": ("time rms", "time lag"),
}


def views_of(matrix: xr.Dataset) -> list[str]:
    """Only a matrix of several blocks can be seen against time."""
    return [name for name in VIEWS if name != "time" or matrix.sizes.get("block", 1) > 1]


@dataclass(frozen=True, eq=False)
class View:
    """What the explorer shows; see `Accessor.explore`."""

    reference: ReferenceLike | None = None
    rebin: float = DEFAULT_REBIN
    bias: Any = field(default_factory=Bias)
    frequencies: Physical = None
    subject: Physical = None
    grouping: int = 1
    norm: Norm = "frac"
    noise: NoiseLike = "auto"
    background: Physical = None
    optimal: bool = False
    quantity: str = REAL_AND_IMAG
    map_quantity: str = "phase"
    lag: str = "time_lag"
    old_errors: bool = False
    view: str = "overview"
    enlarge: str | None = None
    errors: str | None = None
    blocks: tuple[int, int] | None = None
    rescale: bool = False
    bin_width: Physical = None
    times_frequency: bool = True
    with_noise: bool = False
    per_kev: bool = False
    response: PathLike | None = None
    arf: PathLike | None = None
    logx: bool | None = None
    symlog: bool | None = None

    @property
    def panels(self) -> tuple[str, ...]:
        """Those that are in view."""
        return VIEWS[self.view] if self.enlarge is None else (self.enlarge,)

    def changed(self, matrix: xr.Dataset, changes: dict[str, Any]) -> "View":
        """The view with those settings, in plain numbers and with defaults filled in."""
        for name in changes:
            check_choice(name, [own.name for own in fields(self)], "explorer setting")
        # A new view shows all its panels, and a new rebinning constant ends linear bins.
        implied: dict[str, Any] = {"enlarge": None} if "view" in changes else {}
        implied |= {"bin_width": None} if "rebin" in changes else {}
        view, bands = replace(self, **implied | changes), read_bands(matrix)
        holding = [check_choice(view.view, views := views_of(matrix), "view")]
        if view.enlarge is not None:
            check_choice(view.enlarge, dict.fromkeys(p for v in views for p in VIEWS[v]), "enlarge")
            holding = [name for name in (*holding, *views) if view.enlarge in VIEWS[name]]
        if view.errors is not None:
            check_choice(view.errors, ("jackknife",), "errors, which may be None too,")
        check_choice(view.quantity, (REAL_AND_IMAG, *QUANTITIES), "quantity")
        check_choice(view.map_quantity, QUANTITIES, "map_quantity")
        check_choice(view.lag, LAGS, "lag")
        if not isinstance(view.grouping, int | np.integer):
            raise ValueError(f"grouping must be a whole number of channels; got {view.grouping!r}.")
        unit, last = bands.label.unit, 3 * len(bands) // 4
        subject = (bands.low[last], bands.high[-1]) if view.subject is None else view.subject
        frequencies = view.frequencies
        if frequencies is None:
            frequencies = find_highlights(matrix, view.noise)[0][:2]
        return replace(
            view,
            view=holding[0],
            blocks=_blocks(view.blocks, matrix.sizes.get("block", 1)),
            bin_width=None
            if view.bin_width is None
            else as_positive(view.bin_width, "Hz", "bin_width"),
            reference=_plain_reference(view.reference, matrix),
            frequencies=as_range(frequencies, "Hz", "frequencies"),
            subject=as_range(subject, unit, "subject"),
            bias=view.bias if isinstance(view.bias, Bias) else Bias(view.bias),
            noise=view.noise
            if is_dataclass(view.noise) or isinstance(view.noise, str)
            else as_array(view.noise, "", "noise"),
        )


def _blocks(blocks: Any, count: int) -> tuple[int, int] | None:
    """None for all of them."""
    if blocks is None:
        return None
    first, stop = as_range(blocks, "", "blocks")
    first, stop = max(first, 0), min(stop, count)
    if first >= stop or first % 1 or stop % 1:
        raise ValueError(
            f"blocks must be (first, stop), whole numbers from 0 to {count}; got {blocks!r}. A "
            "matrix has blocks if it was made with xt.cross_matrix(..., blocks=32)."
        )
    return None if stop - first == count else (int(first), int(stop))


def _plain_reference(reference: ReferenceLike | None, matrix: xr.Dataset) -> Any:
    """A (low, high) tuple, a list of those, or an array of weights."""
    bands = read_bands(matrix)
    if reference is None:
        return float(bands.low[0]), float(bands.high[-1])
    weights = reference_weights(reference, bands)
    if not set(weights.tolist()) <= {0.0, 1.0}:
        return weights
    runs = [tuple(pair) for pair in bands.join_adjacent(weights != 0).pairs.tolist()]
    return runs[0] if len(runs) == 1 else runs
