"""Cross- and autocorrelation functions, from the cross-spectrum of a matrix.

The correlation function is the Fourier transform of the cross-spectrum,

    c(τ) = Σ Re[G exp(−2πi f τ)] δf,

summed over the Fourier frequencies. The noise is subtracted from G, so c has no spike at τ = 0.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._messages import warn
from xtiming._typing import BoolArray, ComplexArray, FloatArray, IntArray, NumbersLike, RangeLike
from xtiming.data.units import as_array
from xtiming.fourier.frequency_bins import MIN_AVERAGES_PER_SUB_BIN, FrequencyRanges
from xtiming.fourier.metadata import Metadata
from xtiming.noise.fitted import fitted_range
from xtiming.noise.models import FittedNoise, has_levels_per_range
from xtiming.spectra.dataset import kind_attrs, make_variable
from xtiming.spectra.estimate import BinnedMoments, bin_and_check_moments, bin_pooled_moments
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.moments import MomentCovariance, Moments, amplitude_scale

#: The value of the attribute `xtiming_kind`.
CORRELATION = "correlation"

_UNITS = {"frac": "", "abs": "ct2 / s2", "leahy": "ct / s"}
#: Dividing by a variance that is less significant than this makes the errors non-Gaussian.
_MIN_VARIANCE_SIGMAS = 5
#: The stored bins are too wide if merging them in pairs moves a value by this many σ.
_MAX_MERGING_SIGMAS = 4
_BINS_AT_ONCE = 1024


def correlation(
    matrix: xr.Dataset,
    lags: NumbersLike,
    settings: Settings,
    *,
    subject: RangeLike | None,
    reference: ReferenceLike | None,
    frequencies: RangeLike | None,
    normalise: bool,
) -> xr.Dataset:
    """See `Accessor.correlation`."""
    matrices = read_matrices(matrix, ".xt.correlation")
    if has_levels_per_range(settings.noise):
        raise ValueError(".xt.correlation takes one noise level, or one for each channel.")
    # An autocorrelation needs only the reference, so any subject will do.
    any_subject = (float(matrices.bands.low.min()), float(matrices.bands.high.max()))
    prepared = prepare_matrix(
        matrices, settings, reference=reference, subject=any_subject if subject is None else subject
    )
    grid = prepared.summary.grid
    tau = _check_lags(lags, grid.segment)
    everything = FrequencyRanges.from_edges(grid.edges[[0, -1]], grid.segment)
    covered = everything if frequencies is None else prepared.choose_ranges(None, frequencies)
    if len(covered) != 1:
        raise ValueError("frequencies must be one range, as in (0.1, 30), for .xt.correlation.")
    bin_and_check_moments(prepared, covered)

    def moments_of(binned: BinnedMoments, moments: Moments) -> Moments:
        scale = amplitude_scale(binned.rate[0], settings.norm)
        reference_scale = amplitude_scale(binned.reference_rate[0], settings.norm)
        moments = moments.scale_amplitudes(scale, reference_scale).transform(np.ravel)
        return _reference_with_itself(moments) if subject is None else moments

    binned = bin_pooled_moments(prepared, grid)
    moments = moments_of(binned, binned.sub_bins.range_moments)
    if not np.all(moments.power > 0):
        raise ValueError(f"The subject ({subject}) is empty. Choose a band with counts.")
    wider = bin_pooled_moments(prepared, everything)
    covariance = _covariance_of_bins(moments, moments_of(wider, wider.sub_bins.moments), prepared)

    transform = _Transform(prepared, moments, covariance, covered)
    value, value_covariance = transform.evaluate(tau, normalise=normalise)
    error = np.sqrt(np.diagonal(value_covariance).clip(0))

    _warn_if_ends_add_scatter(tau, value, error, prepared.summary.metadata)

    unit = "" if normalise else _UNITS[settings.norm]
    name = "Autocorrelation" if subject is None else "Cross-correlation"
    variables = {
        "value": make_variable("lag", value, name, unit),
        "error": make_variable("lag", error, "1σ error", unit),
        "covariance": make_variable(("lag", "other_lag"), value_covariance, "Covariance of value"),
    }
    coords = {
        "lag": make_variable("lag", tau, "Lag of the subject", "s"),
        "other_lag": make_variable("other_lag", tau, "Lag of the subject", "s"),
    }
    pairing = prepared.pairing
    attrs = prepared.metadata().to_attrs() | kind_attrs(CORRELATION)
    attrs |= {
        "subject": pairing.description if subject is None else pairing.bands.describe(0, digits=3),
        "frequency_low": float(covered.low[0]),
        "frequency_high": float(covered.high[0]),
        "normalised": int(normalise),
    }
    return xr.Dataset(variables, coords, attrs)


def _check_lags(lags: NumbersLike, segment: float) -> FloatArray:
    tau = np.atleast_1d(as_array(lags, "s", "lags"))
    if tau.ndim != 1 or len(tau) == 0 or not np.isfinite(tau).all():
        raise ValueError("lags must be a list of times in seconds, as in np.linspace(-1, 1, 101).")
    longest = np.abs(tau).max()
    if longest > segment / 2:
        raise ValueError(
            f"lags reach {longest:g} s, which is over half of the segment of {segment:g} s. Make "
            "the matrix with a longer segment."
        )
    if longest > segment / 4:
        warn(
            f"At a lag of {longest:g} s, {longest / segment:.0%} of each segment wraps round to "
            "its other end, which weakens the correlation by as much. Use a longer segment."
        )
    require_memory(24 * len(tau) ** 2, f"The covariance of {len(tau):,} lags", "Use fewer lags.")
    return tau


def _warn_if_ends_add_scatter(
    tau: FloatArray, value: FloatArray, error: FloatArray, metadata: Metadata
) -> None:
    """The part of a segment that wraps round varies like χ² with one degree of freedom, at most."""
    scatter = np.abs(value * tau) / metadata.segment * np.sqrt(2 / metadata.n_segments)
    is_too_small = scatter > 0.7 * error
    if is_too_small.any():
        worst = np.argmax(scatter - error)
        warn(
            f"At a lag of {tau[worst]:.3g} s the correlation is so precise that the ends of the "
            f"segments matter. They lower it by {abs(tau[worst]) / metadata.segment:.1%}, and its "
            "error is too small. Use a longer segment."
        )


def _reference_with_itself(moments: Moments) -> Moments:
    return replace(
        moments,
        raw_cross=moments.reference_power + 0j,
        power=moments.reference_power,
        cross_noise=moments.reference_noise,
        noise=moments.reference_noise,
    )


def _covariance_of_bins(moments: Moments, sub_bins: Moments, prepared: PreparedData) -> FloatArray:
    """Return the covariance of Re G, Im G, P_s and P_r in each stored bin, as (bin, 4, 4).

    A stored bin with too few averages takes its covariance from the sub-bin that holds it.
    """
    sub_bin = np.searchsorted(np.cumsum(sub_bins.n), np.cumsum(moments.n))
    of_sub_bins = MomentCovariance.for_few_averages(sub_bins).to_matrix()[sub_bin]
    covariance = of_sub_bins * (sub_bins.n[sub_bin] / moments.n)[:, None, None]
    has_averages = (moments.n >= MIN_AVERAGES_PER_SUB_BIN)[:, None, None]
    own = MomentCovariance.for_few_averages(moments).to_matrix()
    of_noise = MomentCovariance.for_gaussian(moments.noise_only()).to_matrix()
    spread = prepared.summary.metadata.noise_spread
    return np.asarray(np.where(has_averages, own, covariance) + spread * of_noise)


def _fourier_weights(bins: FrequencyRanges, tau: FloatArray) -> ComplexArray:
    """Return Σ exp(−2πi f τ) δf over the Fourier frequencies of each bin, as (lag, bin)."""
    tau = tau[:, None]
    mean_of_bin = np.sinc(bins.bandwidth * tau) / np.sinc(tau / bins.segment)
    return np.asarray(bins.bandwidth * mean_of_bin * np.exp(-2j * np.pi * bins.frequency * tau))


class _Transform:
    """Sums over the stored bins, with their errors."""

    def __init__(
        self,
        prepared: PreparedData,
        moments: Moments,
        covariance: FloatArray,
        covered: FrequencyRanges,
    ) -> None:
        grid = prepared.summary.grid
        self._grid = grid
        self._moments = moments
        self._covariance = covariance
        self._is_covered = _is_inside(grid, covered)
        self._white_noise = prepared.summary.white_noise_shape(grid)
        #: The weight of each bin in a fitted noise level.
        self._in_noise_level = np.zeros(len(grid))
        if isinstance(prepared.settings.noise, FittedNoise):
            fitted = fitted_range(prepared.settings.noise, grid)
            fractions = _is_inside(grid, fitted) * grid.n_harmonics / fitted.n_harmonics
            self._in_noise_level = fractions / self._white_noise

    def _sums(self, tau: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return c at each lag followed by the two bands' variances, and their covariance."""
        moments = self._moments
        values = np.column_stack(
            [moments.cross.real, moments.cross.imag, moments.excess, moments.reference_excess]
        )
        starts = range(0, len(self._grid), _BINS_AT_ONCE)
        groups = [np.arange(start, min(start + _BINS_AT_ONCE, len(values))) for start in starts]

        def gradient(bins: IntArray) -> FloatArray:
            """As (sum, bin, 4)."""
            weights = _fourier_weights(self._grid[bins], tau)
            result = np.zeros((len(tau) + 2, len(bins), 4))
            result[:-2, :, 0] = weights.real
            result[:-2, :, 1] = -weights.imag
            result[-2, :, 2] = self._grid[bins].bandwidth
            result[-1, :, 3] = self._grid[bins].bandwidth
            return result * self._is_covered[bins, None]

        sums = np.zeros(len(tau) + 2)
        by_noise_level = np.zeros((len(sums), 4))
        for bins in groups:
            by_moments = gradient(bins)
            sums += np.einsum("sbk,bk->s", by_moments, values[bins])
            by_noise_level -= np.einsum("sbk,b->sk", by_moments, self._white_noise[bins])
        by_noise_level[:, 1] = 0  # noise has no imaginary part

        covariance = np.zeros((len(sums), len(sums)))
        for bins in groups:
            total = gradient(bins) + by_noise_level[:, None] * self._in_noise_level[bins, None]
            weighted = np.einsum("sbk,bkl->sbl", total, self._covariance[bins])
            covariance += weighted.reshape(len(sums), -1) @ total.reshape(len(sums), -1).T
        return sums, covariance

    def evaluate(self, tau: FloatArray, *, normalise: bool) -> tuple[FloatArray, FloatArray]:
        """Return the correlation function and its covariance."""
        sums, covariance = self._sums(tau)
        self._warn_if_bins_are_too_wide(tau, np.sqrt(np.diagonal(covariance)[:-2].clip(0)))
        if not normalise:
            return sums[:-2], covariance[:-2, :-2]

        variances = sums[-2:]
        sigmas = np.min(variances / np.sqrt(np.diagonal(covariance)[-2:]))
        remedy = "Leave out frequencies that hold only noise, or pass normalise=False."
        if not sigmas > 0:
            raise ValueError(f"A band has no variance above its noise to divide by. {remedy}")
        if sigmas < _MIN_VARIANCE_SIGMAS:
            warn(
                f"The variance of a band is measured at only {sigmas:.1f}σ, so dividing by it "
                f"gives errors that are not Gaussian. {remedy}"
            )
        scale = 1 / np.sqrt(variances.prod())
        value = sums[:-2] * scale
        jacobian = np.hstack([scale * np.eye(len(tau)), -np.outer(value, 0.5 / variances)])
        return value, jacobian @ covariance @ jacobian.T

    def _warn_if_bins_are_too_wide(self, tau: FloatArray, errors: FloatArray) -> None:
        """G is taken as flat in each stored bin. Test that by making the bins twice as wide."""
        bins = self._grid[self._is_covered]
        is_start = (bins.n_harmonics == 1) | (np.arange(len(bins)) % 2 == 0)
        edges = np.union1d(bins.first[is_start], bins.stop[(bins.n_harmonics == 1)])
        merged = FrequencyRanges.from_edges(np.union1d(edges, bins.edges[[0, -1]]), bins.segment)
        G = self._moments.cross[self._is_covered]
        change = _fourier_weights(merged, tau) @ bins.average(G, merged)
        change -= _fourier_weights(bins, tau) @ G
        is_changed = np.abs(change.real) > _MAX_MERGING_SIGMAS * errors
        if len(merged) < len(bins) and is_changed.any():
            warn(
                "The spectrum has features that are as narrow as the matrix's stored bins, so the "
                f"correlation is too weak from a lag of about {np.abs(tau[is_changed]).min():.2g} "
                "s on. Use a shorter segment or a longer dt: up to 1,024 time bins in a segment, a "
                "matrix stores every frequency."
            )


def _is_inside(grid: FrequencyRanges, one_range: FrequencyRanges) -> BoolArray:
    return (grid.first >= one_range.first[0]) & (grid.stop <= one_range.stop[0])
