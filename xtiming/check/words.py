"""Put the findings of `check_errors` into words, each with its remedy."""

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.noise.matrix import MAX_IGNORED_DEAD_TIME
from xtiming.spectra.dataset import read_ranges

_CORRELATED_FROM = 1.6  # spread of χ² over that of independent channels
_MOSTLY = 0.6  # share of the excess variance that makes a cause the main one
_FAR = 0.1  # of the weighted frequency from the mean
_JACKKNIFE = 'errors="jackknife"'


def verdict(result: xr.Dataset, wrong: Array, passed: bool, scale: float) -> str:
    """The verdict on the split test's `result`, of which the ranges `wrong` failed."""
    if passed:
        lines = ["The error bars along energy match the scatter of the data."]
    elif wrong.any():
        lines = [f"The error bars along energy are off in {wrong.sum()} of {len(wrong)} ranges."]
    else:
        lines = ["The error bars could not be tested: no range has a clear signal."]
    lines += [_range_line(result.isel(frequency=at), off) for at, off in enumerate(wrong)]
    rates = result["segment_rate"].values
    lines.append(f"Segment rates run from {rates.min():.5g} to {rates.max():.5g} count/s.")
    if wrong.any():
        lines += _causes(result.isel(frequency=wrong), scale)
    return "\n".join([*lines, *_other_findings(result)])


def _range_line(own: xr.Dataset, wrong: bool) -> str:
    ratio, chi2 = float(own["scatter_over_error"]), own["chi2"].sel(formula="shape").values
    text = f"scatter is {ratio:.2f} ± {float(own['uncertainty']):.2f} times the errors"
    if np.isnan(ratio):
        text = "too little signal to test"
    elif wrong:
        text += f", so they are too {'small' if ratio > 1 else 'large'}"
    if np.max(chi2.std(0) / chi2.mean(0)) > _CORRELATED_FROM * np.sqrt(2 / own.attrs["dof"]):
        text += "; channels are correlated, so fit with .xt.error_covariance"
    return f"  {own['frequency_low']:.3g}–{own['frequency_high']:.3g} Hz: {text}."


def _causes(failed: xr.Dataset, scale: float) -> list[str]:
    """Variances multiply, so each cause has a share of the logarithm of scatter over error."""
    excess = np.log(failed["scatter_over_error"].values)
    if abs(np.log(scale)) > _MOSTLY * np.abs(excess).mean() and np.all(excess * np.log(scale) < 0):
        return [f"The cause is scale={scale:g}."]
    lines = []
    if np.any(excess < 0):
        lines.append(
            "Where errors exceed the scatter, the noise may be overestimated, or the variations "
            f"steadier than Gaussian ones. Check noise=, or use {_JACKKNIFE}."
        )
    if not np.any(low := excess > 0):
        return lines
    own, total = failed.isel(frequency=low), excess[low].sum()
    shape, between = (
        np.log(own[name].values).sum() / total for name in ("of_shape", "of_segments")
    )
    if shape > 1 - _MOSTLY:
        lines.append("The power is not flat inside these ranges. Leave flat=True out.")
    if shape > _MOSTLY:
        return lines
    if between > _MOSTLY * (1 - shape):
        cause = (
            "The source changes from segment to segment, and may not be stationary. See how with "
            "blocks= and per_block=True, and select times or pool with rescale=True; or use"
        )
    else:
        cause = (
            "Variability rises with the rate (the rms–flux relation)"
            if own["rms_flux"].max() > 3
            else "The variations are not Gaussian, as with flares or bursts"
        )
        cause += (
            f", mostly inside segments: changes between them explain {max(between, 0):.0%}. Use"
        )
    return [*lines, f"{cause} {_JACKKNIFE}."]


def _other_findings(result: xr.Dataset) -> list[str]:
    """What makes values wrong, which both halves share."""
    lines, attrs = [], result.attrs
    if (leaked := result["leaked"].values).any():
        lines.append(
            f"Red noise leaks into {_spans(result, leaked)}, which raises the power and dilutes "
            'lags. Use detrend="ends", or a longer segment.'
        )
    signs = []
    if attrs["noise_deficit"] > 2 * MAX_IGNORED_DEAD_TIME:
        signs.append(f"the power falls {attrs['noise_deficit']:.0%} below the noise")
    if attrs["dead_fraction"] > MAX_IGNORED_DEAD_TIME and not attrs["dead_time_modelled"]:
        signs.append(f"the header shows {attrs['dead_fraction']:.0%}")
    if signs:
        lines.append(
            f"Dead time seems uncorrected: {' and '.join(signs)}. It biases power and lags. Use "
            "noise=xt.DeadTime(...)."
        )
    shift = (result["weighted_frequency"] / result["frequency"]).values - 1
    if (far := np.abs(shift) > _FAR).any():
        lines.append(
            f"In {_spans(result, far)}, the power lies up to {np.abs(shift).max():.0%} from the "
            "mean frequency, which time lags refer to. Use narrower ranges, or "
            'lag_frequency="weighted".'
        )
    return lines


def _spans(result: xr.Dataset, chosen: Array) -> str:
    ranges = read_ranges(result.isel(frequency=chosen))
    return (
        ", ".join(f"{a:.3g}–{b:.3g}" for a, b in zip(ranges.low, ranges.high, strict=True)) + " Hz"
    )
