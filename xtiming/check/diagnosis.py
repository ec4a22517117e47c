"""Measure what could make errors or values wrong, and say it in words, each with its remedy."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xtiming._typing import BoolArray, FloatArray
from xtiming.check.split_half import SegmentData
from xtiming.noise.matrix import MAX_IGNORED_DEAD_TIME
from xtiming.spectra.dataset import make_variable, read_metadata, read_ranges
from xtiming.spectra.diagnostics import find_leaked_ranges
from xtiming.spectra.estimate import (
    spectra_without_warnings,
)
from xtiming.spectra.prepare import PreparedData
from xtiming.stats.numerics import nan_unless_positive

#: Channels count as correlated if χ² scatters this many times more than for independent ones.
_CORRELATED_SCATTER_RATIO = 1.6
#: A cause is the main one if it explains this fraction of the excess scatter.
_MAIN_CAUSE_FRACTION = 0.6
_RMS_FLUX_SIGMAS = 3
#: A signal is steady if its power scatters by less than this times its error, and not by chance.
_MAX_STEADY_RATIO = 0.7
_STEADY_P_VALUE = 1e-4
#: Time lags are doubtful if the weighted frequency differs from the mean by this fraction.
_MAX_FREQUENCY_SHIFT = 0.1


# The evidence


def measure_causes(
    prepared: PreparedData, spectra: xr.Dataset, segments: SegmentData
) -> dict[str, xr.Variable]:
    """Measure the evidence for each cause, in each frequency range."""
    ranges = read_ranges(spectra)
    not_flat = spectra
    if prepared.settings.flat:
        prepared = replace(prepared, settings=replace(prepared.settings, flat=False))
        not_flat = spectra_without_warnings(prepared, ranges)
    error_ratio = (not_flat["error_energy"] / spectra["error_energy"]).sel(quantity="real")
    is_leaked = find_leaked_ranges(prepared.measured, [prepared.summary], ranges)
    return {
        "of_shape": make_variable(
            "frequency", error_ratio.mean("channel").values, "Scatter over error due to flat=True"
        ),
        "of_segments": make_variable(
            "frequency",
            _scatter_from_changing_segments(segments),
            "Scatter over error due to changes between segments",
        ),
        "rms_flux": make_variable(
            "frequency", _rms_flux_significance(segments), "Correlation of power with rate, in σ"
        ),
        "power_scatter_over_error": make_variable(
            "frequency",
            _scatter_of_power(not_flat, segments),
            "Scatter of the reference's power, over its error along frequency",
        ),
        "leaked": make_variable("frequency", is_leaked, "Whether red noise leaks in"),
    }


def _scatter_from_changing_segments(segments: SegmentData) -> FloatArray:
    """Return √(⟨P_r V⟩ / ⟨P_r⟩⟨V⟩) over the segments, where V is the incoherent power.

    Eq. 18 uses ⟨P_r⟩⟨V⟩. If the two rise and fall together, the true variance is larger.
    """
    real, imag, P_s, P_r = np.moveaxis(segments.products, -1, 0)  # (range, segment, channel)
    G = real + 1j * imag
    mean_P_r = nan_unless_positive(P_r.mean(axis=1, keepdims=True))
    transfer = G.mean(axis=1, keepdims=True) * (1 / mean_P_r)
    V = P_s - 2 * (transfer.conj() * G).real + np.abs(transfer) ** 2 * P_r
    relative_V = np.nan_to_num(V / nan_unless_positive(V.mean(axis=1, keepdims=True)))
    total_weight = nan_unless_positive(relative_V.sum(axis=(1, 2)))
    variance_ratio = np.sum(relative_V * P_r / mean_P_r, axis=(1, 2)) / total_weight
    return np.sqrt(nan_unless_positive(variance_ratio))


def _scatter_of_power(spectra: xr.Dataset, segments: SegmentData) -> FloatArray:
    """The formula takes the signal's amplitude as random. That of a pulse is the same each time."""
    P_r = segments.products[:, :, 0, 3]
    measured = P_r.std(axis=1, ddof=1) / np.sqrt(P_r.shape[1])
    formula = spectra["reference_power"] / np.sqrt(spectra["reference_n_effective"])
    return np.asarray(measured / nan_unless_positive(formula.values))


def _rms_flux_significance(segments: SegmentData) -> FloatArray:
    """Return Spearman's correlation between the segments' rates and reference powers, in σ."""
    from scipy.stats import rankdata

    n_segments = len(segments.rates)
    mean_rank = (n_segments + 1) / 2
    power_rank = rankdata(segments.products[:, :, 0, 3], axis=-1) - mean_rank
    rate_rank = rankdata(segments.rates) - mean_rank
    norm = np.sqrt(nan_unless_positive(np.sum(power_rank**2, axis=1) * (rate_rank @ rate_rank)))
    return power_rank @ rate_rank / norm * np.sqrt(n_segments - 1)


# The words


def write_verdict(result: xr.Dataset, has_failed: BoolArray, *, passed: bool, scale: float) -> str:
    """Describe the `data` of an `ErrorCheck`. `has_failed` marks the ranges with wrong errors."""
    if passed:
        lines = ["The error bars along energy match the scatter of the data."]
    elif has_failed.any():
        lines = [
            f"The error bars along energy are wrong in {has_failed.sum()} of {len(has_failed)} "
            "ranges."
        ]
    else:
        lines = ["The error bars could not be tested: no range has a clear signal."]

    for index, failed in enumerate(has_failed):
        lines.append(_describe_range(result.isel(frequency=index), has_failed=failed))
    rates = result["segment_rate"].values
    lines.append(f"Segment rates run from {rates.min():.5g} to {rates.max():.5g} count/s.")
    if has_failed.any():
        lines += _explain_failure(result.isel(frequency=has_failed), scale)
    lines += _describe_steady_signal(result)
    lines += _describe_biases(result)
    return "\n".join(lines)


def _describe_range(result: xr.Dataset, *, has_failed: bool) -> str:
    ratio = float(result["scatter_over_error"])
    if np.isnan(ratio):
        text = "too little signal to test"
    else:
        text = f"scatter is {ratio:.2f} ± {float(result['uncertainty']):.2f} times the errors"
    if has_failed:
        text += ", so they are too small" if ratio > 1 else ", so they are too large"

    chi2 = result["chi2"].sel(formula="shape").values
    relative_scatter = np.max(chi2.std(axis=0) / chi2.mean(axis=0))
    if relative_scatter > _CORRELATED_SCATTER_RATIO * np.sqrt(2 / result.attrs["dof"]):
        text += "; channels are correlated, so fit with .xt.error_covariance"
    return f"  {result['frequency_low']:.3g}–{result['frequency_high']:.3g} Hz: {text}."


def _explain_failure(failed: xr.Dataset, scale: float) -> list[str]:
    """Each cause multiplies the scatter, so each explains a part of ln(scatter / error)."""
    log_ratio = np.log(failed["scatter_over_error"].values)
    log_scale = np.log(scale)
    scale_is_large = abs(log_scale) > _MAIN_CAUSE_FRACTION * np.abs(log_ratio).mean()
    if scale_is_large and np.all(log_ratio * log_scale < 0):
        return [f"The cause is scale={scale:g}."]

    lines = []
    if np.any(log_ratio < 0):
        lines.append(
            "Where the errors exceed the scatter, the noise may be overestimated, or the "
            "variations may be steadier than Gaussian ones. Check noise=, or use "
            'errors="jackknife".'
        )
    if np.any(log_ratio > 0):
        lines += _explain_small_errors(failed.isel(frequency=log_ratio > 0))
    return lines


def _explain_small_errors(failed: xr.Dataset) -> list[str]:
    total = np.log(failed["scatter_over_error"].values).sum()
    from_shape = np.log(failed["of_shape"].values).sum() / total
    from_segments = np.log(failed["of_segments"].values).sum() / total

    lines = []
    if from_shape > 1 - _MAIN_CAUSE_FRACTION:
        lines.append("The power is not flat inside these ranges. Leave flat=True out.")
    if from_shape > _MAIN_CAUSE_FRACTION:
        return lines

    if from_segments > _MAIN_CAUSE_FRACTION * (1 - from_shape):
        lines.append(
            "The source changes from segment to segment, and may not be stationary. To see how, "
            "use blocks= and per_block=True. Then select times, pool with rescale=True, or use "
            'errors="jackknife".'
        )
        return lines

    if failed["rms_flux"].max() > _RMS_FLUX_SIGMAS:
        cause = "Variability rises with the rate (the rms–flux relation)"
    else:
        cause = "The variations are not Gaussian, as with flares or bursts"
    lines.append(
        f"{cause}, mostly inside segments: changes between them explain "
        f'{max(from_segments, 0):.0%}. Use errors="jackknife".'
    )
    return lines


def _describe_steady_signal(result: xr.Dataset) -> list[str]:
    from scipy.special import chdtr

    ratio = result["power_scatter_over_error"].values
    dof = result.sizes["segment"] - 1
    is_steady = (ratio < _MAX_STEADY_RATIO) & (chdtr(dof, dof * ratio**2) < _STEADY_P_VALUE)
    if not is_steady.any():
        return []
    return [
        f"In {_list_ranges(result, is_steady)}, the power is steadier than noise can be, as that "
        "of a pulsar is. The errors along frequency of power, rms and covariance are then too "
        f'large, by a factor of up to {1 / ratio[is_steady].min():.1f}. Use errors="jackknife" for '
        "those."
    ]


def _describe_biases(result: xr.Dataset) -> list[str]:
    """Report what makes the values wrong. It affects both halves, so χ² does not show it."""
    lines = []
    is_leaked = result["leaked"].values
    if is_leaked.any():
        lines.append(
            f"Red noise leaks into {_list_ranges(result, is_leaked)}, which raises the power and "
            'dilutes lags. Use detrend="ends", or a longer segment.'
        )

    signs_of_dead_time = []
    deficit = result.attrs["noise_deficit"]
    if deficit > 2 * MAX_IGNORED_DEAD_TIME:
        signs_of_dead_time.append(f"the power falls {deficit:.0%} below the noise")
    dead_fraction = read_metadata(result).dead_fraction
    if dead_fraction > MAX_IGNORED_DEAD_TIME and not result.attrs["dead_time_modelled"]:
        signs_of_dead_time.append(f"the header shows {dead_fraction:.0%}")
    if signs_of_dead_time:
        lines.append(
            f"Dead time seems uncorrected: {' and '.join(signs_of_dead_time)}. It biases power and "
            "lags. Use noise=xt.DeadTime(...). In a CCD, pile-up has the same effect."
        )

    shift = np.abs((result["weighted_frequency"] / result["frequency"]).values - 1)
    is_shifted = shift > _MAX_FREQUENCY_SHIFT
    if is_shifted.any():
        lines.append(
            f"In {_list_ranges(result, is_shifted)}, the power lies up to {shift.max():.0%} from "
            "the mean frequency, which time lags refer to. Use narrower ranges, or "
            'lag_frequency="weighted".'
        )
    return lines


def _list_ranges(result: xr.Dataset, is_chosen: BoolArray) -> str:
    pairs = read_ranges(result).pairs[is_chosen]
    return ", ".join(f"{low:.3g}–{high:.3g}" for low, high in pairs) + " Hz"
