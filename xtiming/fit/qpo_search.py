"""``.xt.find_qpos``: search a power spectrum for Lorentzians, and count the trials by simulation.

The residuals of the continuum are compared with templates t = √N L / S, one per trial Lorentzian L.
The part of a template that the fitted parameters can mimic is removed, and the remainder is scaled
to unit length. Its score is z = t · √N (P / S − 1). This projection takes the place of a new fit,
so thousands of simulated spectra can be searched with one matrix product.
"""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xtiming._messages import warn
from xtiming._threads import one_blas_thread
from xtiming._typing import BoolArray, FloatArray, Norm, RangesLike
from xtiming.data.units import as_count, as_ranges
from xtiming.fit.continuum import (
    PARAMETERS_PER_QPO,
    PowerSpectrum,
    PowerSpectrumModel,
    fit_continua,
)
from xtiming.fit.frequency_response import describe_time_bins
from xtiming.fit.optimise import invert_fisher
from xtiming.fit.shapes import trial_lorentzians
from xtiming.fit.wishart import POOR_FIT_P, power_spectrum_p_value
from xtiming.noise.models import read_dead_time
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.select import Selection
from xtiming.stats.numerics import nan_unless_positive

if TYPE_CHECKING:
    from astropy.table import Table

MIN_BINS_FOR_SEARCH = 12
#: Below this false-alarm probability, a QPO joins the model and the search goes on.
DETECTION_FAP = 0.01
#: Below this one, a candidate is listed.
_LISTING_FAP = 0.05
#: A peak with a lower Q is a hump. It joins the continuum, and is not listed.
MIN_QPO_QUALITY = 2
_MAX_HUMPS = 3
_BINS_PER_PEAK = 8
#: Two peaks may be one that drifts if the ratio of their frequencies is below the first of these,
#: or below the second if they also overlap. Harmonics, such as 3:2, are further apart.
_CLOSE_RATIO = 1.2
_MAX_DRIFT_RATIO = 1.45

_TRIAL_QUALITIES = (3, 6, 12, 24)
#: Inside narrow limits, narrower templates are added until this many fit side by side.
_MIN_TEMPLATES_IN_LIMITS = 12
#: In half widths.
_TRIAL_SPACING = 2 / 3
_DRAWS_PER_BATCH = 2000
#: A continuum gets a full fit with its best template if its z² is within this of the highest.
_MAX_SCORE_DEFICIT = 50
#: Subtracted from the Δ(2 ln L) of a full fit, to pay for its free centre and width.
_FREE_SHAPE_PENALTY = 8


class Candidate(NamedTuple):
    """A possible QPO."""

    #: The model with this QPO as its last.
    model: PowerSpectrumModel
    score: float
    #: The number of simulated spectra that scored at least as high.
    n_exceeding: int


# The search


class _Templates:
    """The templates for one model, with their `scores` in Gaussian σ."""

    def __init__(self, model: PowerSpectrumModel, shapes: FloatArray, basis: FloatArray) -> None:
        """The `basis` spans the changes of the residuals that do not count as a QPO."""
        self.model = model
        root_n = np.sqrt(model.data.n)
        templates = shapes * root_n / model.expected_power
        remainders = templates - templates @ basis @ basis.T
        # If the continuum can mimic a template, its remainder is only rounding. Do not scale it up.
        lengths = np.maximum(
            np.linalg.norm(remainders, axis=1), 0.1 * np.linalg.norm(templates, axis=1)
        )
        self._templates = remainders / lengths[:, None]

        z = self._templates @ model.residuals
        #: A first guess at the rms² of each.
        self.variances = np.maximum(z, 1) / lengths
        # z has nearly a gamma distribution, whose cube root is Gaussian (Wilson & Hilferty 1931).
        # Its upper tail depends on the bins in which a template is positive.
        cubes = self._templates**2 * self._templates.clip(0)  # much faster than **3
        self._half_skew = (cubes @ (1 / root_n)).clip(0.01)
        self.scores = 3 * (np.cbrt(1 + z * self._half_skew) - 1) / self._half_skew
        self.scores += self._half_skew / 3

    def count_exceeding(self, score: float, draws: int, rng: np.random.Generator) -> int:
        """Simulate spectra, and count those that reach this score with any template."""
        n = self.model.data.n
        half_skew = self._half_skew
        needed_z = (((score - half_skew / 3) * half_skew / 3 + 1) ** 3 - 1) / half_skew
        templates = self._templates.T.astype(np.float32)
        count = 0
        for done in range(0, draws, _DRAWS_PER_BATCH):
            summed_powers = rng.standard_gamma(n, (min(_DRAWS_PER_BATCH, draws - done), len(n)))
            residuals = (summed_powers - n) / np.sqrt(n)
            z = residuals.astype(np.float32) @ templates
            count += int(np.any(z >= needed_z.astype(np.float32), axis=1).sum())
        return count


def _trial_qualities(data: BinnedPower) -> list[int]:
    qualities = list(_TRIAL_QUALITIES)
    while qualities[-1] * np.log(data.high / data.low).sum() < _MIN_TEMPLATES_IN_LIMITS:
        qualities.append(2 * qualities[-1])
    return qualities


def _find_best_candidate(
    continua: list[PowerSpectrumModel], draws: int, rng: np.random.Generator
) -> Candidate:
    """Find the Lorentzian that most improves any of the models from `fit_continua`.

    A spline with many knots can absorb a broad QPO. So simpler splines are tried too, each with
    a full fit. Their templates are not scored, because a poor continuum gives false peaks. A score
    z stands for a gain of z² / 2 in ln L.
    """
    best_continuum = continua[-1]
    data = best_continuum.data
    trials = [
        trial_lorentzians(data.low, data.high, quality=quality, spacing=_TRIAL_SPACING)
        for quality in _trial_qualities(data)
    ]
    centres, widths = np.hstack(trials)
    shapes = data.response.apply(data.source_lorentzians(centres, widths)).T

    template_sets = [_Templates(each, shapes, each.fitted_basis) for each in continua]
    squared_scores = []
    for templates in template_sets:
        penalty = 2 * (templates.model.penalised_cost - best_continuum.penalised_cost)
        squared_scores.append(templates.scores.max().clip(0) ** 2 - penalty)

    fits = []
    for templates, squared_score in zip(template_sets, squared_scores, strict=True):
        if squared_score > max(squared_scores) - _MAX_SCORE_DEFICIT:
            best = np.argmax(templates.scores)
            start = templates.model.add_qpo(centres[best], widths[best], templates.variances[best])
            fits.append(start.fit())
    best_fit = min(fits, key=lambda model: model.penalised_cost)

    # A strong QPO distorts the continuum, which lowers its score. So the full fit counts too.
    gain = 2 * (best_continuum.penalised_cost - best_fit.penalised_cost) - _FREE_SHAPE_PENALTY
    scored = _Templates(best_continuum, shapes, best_continuum.basis_with_next_bend)
    score = float(max(scored.scores.max(), np.sqrt(max(gain, 0))))
    return Candidate(best_fit, score, scored.count_exceeding(score, draws, rng))


def search_for_qpos(
    data: PowerSpectrum, *, draws: int, seed: int, max_qpos: int = 8
) -> tuple[PowerSpectrumModel, list[Candidate]]:
    """Find peaks one at a time, and return the final model with them.

    Each joins the model before the next is sought. The first that is not a hump is kept even if it
    is not significant.
    """
    rng = np.random.default_rng(seed)
    continua = fit_continua(data, np.zeros((0, PARAMETERS_PER_QPO)))
    candidates: list[Candidate] = []
    n_qpos = 0
    while n_qpos < max_qpos and len(candidates) < max(len(data.n) // _BINS_PER_PEAK, 1):
        candidate = _find_best_candidate(continua, draws, rng)
        is_listed = candidate.n_exceeding <= _LISTING_FAP * draws
        if n_qpos and not is_listed:
            break
        candidates.append(candidate)
        quality = candidate.model.qpo_centres[-1] / candidate.model.qpo_widths[-1]
        if quality >= MIN_QPO_QUALITY or not is_listed or len(candidates) - n_qpos > _MAX_HUMPS:
            n_qpos += 1
            if candidate.n_exceeding > DETECTION_FAP * draws:
                return candidate.model, candidates
        continua = fit_continua(data, candidate.model.qpo_parameters)
    return continua[-1], candidates


# From spectra to the table


def find_qpos(
    selection: Selection,
    *,
    limits: RangesLike | None,
    draws: int,
    seed: int,
    intrinsic: bool | None,
) -> Table:
    """Search the power spectrum of a selection. See `Accessor.find_qpos`."""
    data = _read_power_spectrum(selection.sort(), limits)
    draws = as_count(draws, "draws")
    metadata = selection.metadata

    def with_response(bins: BinnedPower, *, intrinsic: bool = False) -> PowerSpectrum:
        dead_time = read_dead_time(metadata.noise)
        return PowerSpectrum.create(bins, metadata, dead_time=dead_time, intrinsic=intrinsic)

    # The matrices are small, so BLAS would spend longer starting threads than computing.
    with one_blas_thread():
        # Four bins across the narrowest template are enough to find it.
        coarse = _merge_narrow_bins(data, relative_width=1 / (4 * max(_trial_qualities(data))))
        model, candidates = search_for_qpos(with_response(coarse), draws=draws, seed=seed)
        # The time bins change the size and shape of a peak, but not whether it is real.
        measured = measure_qpos(model.for_data(with_response(data, intrinsic=bool(intrinsic))))
        table = _make_table(measured, candidates, draws, metadata.norm)
        is_listed = np.array([each.n_exceeding <= _LISTING_FAP * draws for each in candidates])
        is_listed &= ~measured.is_hump
        if intrinsic is None and is_listed.any():
            # The shift is found in the merged bins, because that is quicker.
            of_source = measure_qpos(model.for_data(with_response(coarse, intrinsic=True)))
            _warn_if_time_bins_matter(measure_qpos(model), of_source, is_listed)

    p_value = power_spectrum_p_value(model.ratio, coarse.n, model.fitted_basis)
    table.meta.update(null_probability=p_value, knots=len(model.knots), draws=draws)
    if p_value < POOR_FIT_P:
        warn(
            f"The continuum fits badly (null probability {p_value:.1g}), so false alarms are more "
            "likely than the table says. Narrow the search with limits=. If the source is not "
            'stationary, make the spectra with errors="jackknife".'
        )
    _warn_if_unresolved(table, data, selection.metadata.segment)
    _warn_if_peaks_are_neighbours(table)
    return table


def _read_power_spectrum(selection: Selection, limits: RangesLike | None) -> BinnedPower:
    if selection.axis != "frequency" or len(selection.curve_bins) > 1:
        raise ValueError(
            ".xt.find_qpos searches one channel against frequency. Choose one with energy=, or sum "
            "several with matrix.xt.spectra(subject=(low, high), rebin=1.05)."
        )
    if selection.edits.has_custom_values:
        raise ValueError(
            ".xt.find_qpos works from the measured powers, and these spectra hold values of your "
            "own. Call it on the unedited spectra."
        )
    power = selection.get("raw_power")[0]
    n = selection.get("n_averaged")[0]
    metadata = selection.metadata
    noise = selection.get("noise_power")[0]
    if not metadata.error_kind.is_ingram2019:  # use the N that the errors imply
        errors = selection.errors_for_weights("power") / selection.edit_factor("power")
        n = (power / nan_unless_positive(np.abs(errors[0]))) ** 2
    elif metadata.noise_spread:  # the noise of rescaled observations scatters more
        n = n / (1 + metadata.noise_spread * np.minimum(noise / nan_unless_positive(power), 1) ** 2)

    bins = selection.point_bins
    is_used = np.isfinite(selection.get("value", "power")[0]) & (power > 0) & np.isfinite(n)
    if limits is not None:
        is_used &= bins.centres_in(as_ranges(limits, "Hz", "limits"))
    bins_overlap = np.any(bins.low[1:] < bins.high[:-1] * (1 - 1e-9))
    if is_used.sum() < MIN_BINS_FOR_SEARCH or bins_overlap:
        raise ValueError(
            f".xt.find_qpos needs {MIN_BINS_FOR_SEARCH} frequency bins or more that have power and "
            f"do not overlap; these spectra give {is_used.sum()}. Make them with rebin=1.05, or "
            "widen the limits."
        )
    return BinnedPower(
        measured=power[is_used],
        noise=noise[is_used],
        n=n[is_used],
        low=bins.low[is_used],
        high=bins.high[is_used],
    )


def _merge_narrow_bins(data: BinnedPower, *, relative_width: float) -> BinnedPower:
    """Merge neighbouring bins, up to this width in ln f."""
    group = np.floor(np.log(data.frequency / data.frequency[0]) / relative_width)
    first = np.flatnonzero(np.diff(group, prepend=-1))
    last = np.append(first[1:], len(group)) - 1
    n = np.add.reduceat(data.n, first)
    return BinnedPower(
        measured=np.add.reduceat(data.n * data.measured, first) / n,
        noise=np.add.reduceat(data.n * data.noise, first) / n,
        n=n,
        low=data.low[first],
        high=data.high[last],
    )


class Measurements(NamedTuple):
    """Each has one (centre, FWHM, rms) row per QPO."""

    values: FloatArray
    errors: FloatArray

    @property
    def is_hump(self) -> BoolArray:
        return self.values[:, 0] < MIN_QPO_QUALITY * self.values[:, 1]


def measure_qpos(model: PowerSpectrumModel) -> Measurements:
    """Fit the model, and return its QPOs."""
    optimum = model.optimise()
    model = PowerSpectrumModel.create(model.data, model.knots, optimum.parameters)
    inverse = invert_fisher(optimum.fisher, is_free=~optimum.at_bound)
    has_no_error = inverse.unconstrained | optimum.at_bound | (not optimum.converged)

    values = np.column_stack([model.qpo_centres, model.qpo_widths, np.sqrt(model.qpo_variances)])
    errors = np.empty_like(values)
    for index, (centre, width, rms) in enumerate(values):
        first = model.first_qpo_parameter + PARAMETERS_PER_QPO * index
        rows = slice(first, first + PARAMETERS_PER_QPO)
        # The derivatives of (centre, FWHM, rms) by (centre, ln Q, ln rms²).
        jacobian = np.array([[1, 0, 0], [width / centre, -width, 0], [0, 0, rms / 2]])
        errors[index] = np.linalg.norm(jacobian @ inverse.root[rows], axis=1)
        errors[index, has_no_error[rows]] = np.nan
    return Measurements(values, errors)


def _make_table(
    measured: Measurements, candidates: list[Candidate], draws: int, norm: Norm
) -> Table:
    from astropy.table import Column, Table

    values, errors = measured
    units = {"frequency": "Hz", "width": "Hz", "rms": unit_of("rms", norm) or None}
    table = Table()
    for index, (name, unit) in enumerate(units.items()):
        table[name] = Column(values[:, index], unit=unit, format=".5g")
        table[f"{name}_error"] = Column(errors[:, index], unit=unit, format=".2g")

    n_exceeding = np.array([candidate.n_exceeding for candidate in candidates])
    is_real_hump = measured.is_hump & (n_exceeding <= _LISTING_FAP * draws)
    table.meta["humps"] = values[is_real_hump, 0].tolist()
    n_exceeding[is_real_hump] = draws
    table["false_alarm"] = Column((n_exceeding + 1) / (draws + 1), format=".2g")
    table["is_bound"] = Column(
        n_exceeding == 0, description="No simulation reached it, so false_alarm is an upper bound"
    )
    scores = np.array([candidate.score for candidate in candidates])
    order = np.lexsort((-scores, n_exceeding))
    return table[order[: max(np.sum(n_exceeding <= _LISTING_FAP * draws), 1)]]


def _warn_if_unresolved(table: Table, data: BinnedPower, segment: float) -> None:
    """Warn about a QPO that is narrower than its bin, if narrower bins are possible."""
    bin_width = np.interp(table["frequency"], data.frequency, data.bin_width)
    is_unresolved = (table["width"] < bin_width) & (bin_width > 1.5 / segment)
    is_unresolved &= table["false_alarm"] < DETECTION_FAP
    if is_unresolved.any():
        warn(
            f"The QPO at {table['frequency'][is_unresolved][0]:.3g} Hz is narrower than its bin, "
            "so its frequency and width are poorly known. Make the spectra with a smaller rebin."
        )


def _warn_if_time_bins_matter(
    binned: Measurements, of_source: Measurements, is_listed: BoolArray
) -> None:
    sigmas = (of_source.values - binned.values) / nan_unless_positive(binned.errors)
    by_name = {
        f"the {name} of the QPO at {centre:.3g} Hz": shift
        for centre, shifts in zip(binned.values[is_listed, 0], sigmas[is_listed], strict=True)
        for name, shift in zip(("frequency", "width", "rms"), shifts, strict=True)
    }
    warning = describe_time_bins(by_name)
    if warning:
        warn(warning)


def _warn_if_peaks_are_neighbours(table: Table) -> None:
    peaks = sorted(zip(table["frequency"].tolist(), table["width"].tolist(), strict=True))
    for (low, low_width), (high, high_width) in pairwise(peaks):
        overlap = high - low < 2 * (low_width + high_width)
        # A low ratio between high harmonics of a pulse is no sign of a drift.
        has_fundamental = any(abs(high - low - centre) < width for centre, width in peaks)
        if high / low < (_MAX_DRIFT_RATIO if overlap else _CLOSE_RATIO) and not has_fundamental:
            warn(
                f"The peaks at {low:.3g} and {high:.3g} Hz are so close that they may be one QPO "
                "whose frequency drifts. To see that, make a matrix with blocks=, and draw its "
                "power with per_block=True."
            )
            return
