"""`.xt.decompose`: fit Lorentzians to a whole matrix, and label what they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._messages import check_choice, warn
from xtiming._progress import progress
from xtiming._typing import Array, Physical
from xtiming.data.units import as_count, as_range
from xtiming.fit.component_spectra import (
    ComponentSpectra,
    block_gradient,
    component_spectra,
    sandwich,
)
from xtiming.fit.decomposition import Decomposition, store_matrices
from xtiming.fit.lorentzian_matrix import MatrixModel
from xtiming.fit.lorentzian_search import Found, Search
from xtiming.fit.result import describe_troubles
from xtiming.fit.scoring import inverse
from xtiming.fit.shapes import peak_frequency
from xtiming.fit.user_model import ModelLike, refuse_units, split_sum
from xtiming.fit.wishart import POOR_FIT_P, deviance
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.spectra.blocks import has_enough_blocks, warn_if_sorted_by_flux
from xtiming.spectra.dataset import channel_coords, kind_attrs, make_variable
from xtiming.spectra.full_matrix import WhitenedMatrix, whiten_matrix
from xtiming.spectra.matrix import BlockMatrices, read_matrices
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.detection import Flag

#: A count; or starting `Lorentzian` models, as one, a sum or a list.
ComponentsLike: TypeAlias = int | ModelLike
_METHOD, _QUANTITIES, _DETECTED = ".xt.decompose", ("rms", "phase", "time_lag"), 3


@dataclass(frozen=True, eq=False)
class Choices:
    """The arguments of `Accessor.decompose` that are not `Settings`."""

    reference: ReferenceLike | None
    limits: Physical
    rebin: float
    lags: str
    incoherent: bool
    max_steps: int


def _shapes(components: Any) -> tuple[int | tuple[Array, Array], Array | None]:
    """What `Search.start` takes, and the limits of `Search`."""
    from xtiming.fit.models import Lorentzian

    if isinstance(components, int | float | np.number):
        return as_count(components, "components"), None
    listed = components if isinstance(components, Sequence) else [components]
    models = [term for model in listed for term in split_sum(model)]
    if not models or not all(isinstance(model, Lorentzian) for model in models):
        raise TypeError(
            "components must be a count, or xt.Lorentzian models in a sum or a list; got "
            f"{components!r:.80}."
        )
    for model in models:
        refuse_units(model, "components")
        if model.rms.fixed or any(model.tied.values()) or not 0 < model.width.value < np.inf:
            raise ValueError(
                "components need a positive width, and cannot have a fixed rms or tied parameters; "
                f"got {model!r}. Fix or bound only centre and width."
            )
    shapes = [[model.centre for model in models], [model.width for model in models]]
    start = np.array([[p.value for p in row] for row in shapes])
    limits = np.array([[(p.value,) * 2 if p.fixed else p.bounds for p in r] for r in shapes], float)
    if np.any((start < limits[..., 0]) | (start > limits[..., 1])):
        raise ValueError("components start outside their bounds. Change the values or the bounds.")
    limits[1, :, 0] = np.where(limits[1, :, 0] > 0, limits[1, :, 0], np.nan)
    return (start[0], start[1]), limits


def _ranges(prepared: PreparedData, choices: Choices) -> FrequencyRanges:
    ranges = prepared.choose_ranges(choices.rebin, None)
    if choices.limits is None:
        return ranges
    low, high = as_range(choices.limits, "Hz", "limits")
    if not np.any(inside := (low <= ranges.frequency) & (ranges.frequency < high)):
        raise ValueError(
            f"limits={choices.limits!r} holds no bin. They run from {ranges.low[0]:.4g} to "
            f"{ranges.high[-1]:.4g} Hz."
        )
    return FrequencyRanges(ranges.first[inside], ranges.stop[inside], ranges.segment)


def _require_enough(whole: WhitenedMatrix, count: int, incoherent: bool) -> None:
    bins, channels = whole.data.measured.shape[:2]
    if bins <= 3 * count:
        raise ValueError(
            f"{bins} frequency bins are too few for {count} components. Widen the limits, lower "
            "rebin, or use a longer segment."
        )
    if incoherent and channels < 3:
        raise ValueError(
            f"incoherent=True needs three channels or more, to tell what is a channel's own; this "
            f"matrix has {channels}. Leave it out, or use narrower bands."
        )
    size = 48 * ((2 + incoherent) * count * channels) ** 2 + 200 * bins * channels**2
    require_memory(size, _METHOD, "Join channels with .xt.regroup, or use fewer components.")


def _covariance(
    model: MatrixModel, fisher_covariance: Array, whole: WhitenedMatrix, blocks: BlockMatrices
) -> tuple[Array, str]:
    """The covariance, and its name."""
    if blocks.coords is None or not has_enough_blocks(
        shares := blocks.summaries.blocks.exposure_fractions
    ):
        return fisher_covariance, "Fisher"
    warn_if_sorted_by_flux(blocks.summaries, blocks.coords)
    gradients = [block_gradient(model, block) for block in whole.each_block(blocks)]
    return sandwich(fisher_covariance, gradients, shares), "sandwich"


def _judged(
    found: Found, loose: Array, order: Array, errors: ComponentSpectra, max_steps: int
) -> tuple[str, ...]:
    """The troubles of the fit; the `errors` that they spoil become NaN.

    Zero is no bound to complain of: a centre may be zero, and so may a channel's own variance.
    """
    p, (low, high), converged = found.parameters, found.bounds.T, found.best.converged
    stopped = found.best.at_bound & (low < high) & (p.flat != 0)
    loose, stopped = (
        np.array([x.centre, x.log_width, x.amplitudes.any(axis=(1, 2))])[:, order]
        for x in map(p.holding, (loose, stopped))
    )
    centres, widths, spectra = loose | stopped | (not converged)
    errors.centre[centres] = errors.width[widths] = np.nan
    for error in (errors.rms, errors.phase, errors.time_lag, errors.relative, errors.reference):
        error[spectra] = np.nan
    names = [f"{name}_{k}" for name in ("centre", "width", "rms") for k in range(len(order))]
    return describe_troubles(
        names,
        converged=converged,
        unconstrained=loose.ravel(),
        at_bound=stopped.ravel(),
        max_steps=max_steps,
        start_argument="xt.Lorentzian",
    )


def _too_weak(model: MatrixModel, order: Array) -> tuple[str, ...]:
    """The best spectrum that noise offers is about 2√M σ strong, and a free shape adds to that."""
    weak = np.flatnonzero(model.strengths()[order] < 2 * np.sqrt(model.mean.shape[1]) + _DETECTED)
    return tuple(
        f"Component {number} is no stronger than one that noise would give, so its errors do not "
        "hold. Use fewer components, or wider bands."
        for number in weak
    )


def _dataset(
    values: ComponentSpectra, errors: ComponentSpectra, whole: WhitenedMatrix
) -> xr.Dataset:
    def cube(rms: Array, of: ComponentSpectra) -> Array:
        rows = (
            whole.unwhiten(rms),
            whole.on_all_channels(of.phase),
            whole.on_all_channels(of.time_lag),
        )
        return np.transpose(rows)

    dims, norm = ("channel", "component", "quantity"), whole.prepared.settings.norm
    value, error = cube(values.rms, values), cube(errors.rms, errors)
    weak = np.where(value[..., 0] > _DETECTED * error[..., 0], 0, int(Flag.WEAK_SIGNAL))
    flag = np.where(np.isnan(value[..., 0]), int(Flag.EMPTY_CHANNEL), weak).astype(np.int16)
    along_energy = errors.relative * values.reference[:, None]
    along_energy = np.where(along_energy > 1e-3 * errors.rms, along_energy, errors.rms)
    variables = {
        "value": make_variable(dims, value, "Value"),
        "error": make_variable(dims, error, "1σ error"),
        "error_energy": make_variable(dims, cube(along_energy, errors), "1σ error along energy"),
        "flag": make_variable(dims[:2], flag, "Flags"),
    }
    if values.own.any() or errors.own.any():
        for name, own in (("incoherent", values.own), ("incoherent_error", errors.own)):
            variables[name] = make_variable(
                dims[:2], whole.unwhiten(own, exponent=2).T, "A channel's own rms²"
            )
    peak = peak_frequency(values.centre, values.width)
    coords = channel_coords(whole.prepared.pairing.bands) | {
        "component": np.arange(len(peak)),
        "centre": make_variable("component", values.centre, "Centre", "Hz"),
        "width": make_variable("component", values.width, "Full width at half maximum", "Hz"),
        "peak": make_variable("component", peak, "Frequency of the peak of νP", "Hz"),
        "quantity": list(_QUANTITIES),
        "unit": ("quantity", [unit_of(name, norm) for name in _QUANTITIES]),
    }
    return xr.Dataset(
        variables, coords, whole.prepared.metadata().to_attrs() | kind_attrs("components")
    )


def _shape_parameters(of: ComponentSpectra) -> dict[str, float]:
    named = {"centre": of.centre, "width": of.width, "rms": of.reference}
    return {f"{n}_{k}": float(x[k]) for k in range(len(of.centre)) for n, x in named.items()}


def decompose(
    matrix: xr.Dataset, components: ComponentsLike, settings: Settings, choices: Choices
) -> Decomposition:
    """See `Accessor.decompose`."""
    from threadpoolctl import threadpool_limits

    blocks, (shapes, limits) = read_matrices(matrix, _METHOD), _shapes(components)
    delays = check_choice(choices.lags, ("phase", "time"), "lags") == "time"
    prepared = prepare_matrix(blocks, settings, reference=choices.reference)
    steps, ranges = as_count(choices.max_steps, "max_steps"), _ranges(prepared, choices)
    whole = whiten_matrix(prepared, ranges, _METHOD)
    _require_enough(
        whole, shapes if isinstance(shapes, int) else len(shapes[0]), choices.incoherent
    )
    search = Search(whole.data, bool(choices.incoherent), limits)
    # The matrices are small, and BLAS would spend longer waking its threads than on them.
    with threadpool_limits(1), progress(steps, "steps") as advance:
        start = search.start(shapes, whole.noise_levels / whole.noise_levels.sum())
        found = search.finished(start, delays, steps, advance)
        p, model = found.parameters, MatrixModel(whole.data, found.parameters, delays)
        free = p.holding(~found.best.at_bound)
        free.amplitudes[:, 2:] = True  # a variance that came out at zero is still uncertain
        covariance, loose = inverse(found.best.fisher, free.flat)
        covariance, formula = _covariance(model, covariance, whole, blocks)
        misfit = deviance(model.ratios(), whole.data.n).after_fitting(
            int(np.sum(~found.best.at_bound))
        )
        each = component_spectra(p, covariance, whole.reference_weights, delays)
    order = np.argsort(peak_frequency(p.centre, p.width))
    values, errors = (ComponentSpectra(*(x[order] for x in one)) for one in each)
    troubles = _judged(found, loose, order, errors, steps) + _too_weak(model, order)
    chance = misfit.p_value if found.best.converged else np.nan
    spectra = _dataset(values, errors, whole).assign_attrs(errors=formula, lags=choices.lags)
    result = Decomposition(
        spectra,
        _shape_parameters(values),
        _shape_parameters(errors),
        misfit.value,
        misfit.mean,
        chance,
        formula,
        troubles,
        store_matrices(
            whole.data, model.terms[:, order], whitening=whole.whitening, rate=prepared.channel_rate
        ),
    )
    if troubles or chance < POOR_FIT_P:
        warn(result.verdict)
    return result
