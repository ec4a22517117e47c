"""1σ errors of the quantities. Equation numbers are those of Ingram (2019)."""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.detection import correlation_detected, reference_detected
from xtiming.stats.moments import Moments, positive
from xtiming.stats.quantities import Estimate
from xtiming.stats.scatter import Scatter
from xtiming.stats.unshared import products_of

#: The axis along which each kind of error describes the scatter.
ERROR_AXES = {
    "energy": "energy",
    "frequency": "frequency",
    "empirical": "frequency",
    "uttley2014": "energy",
    "vaughan2003": "energy",
    "jackknife_energy": "energy",
    "jackknife_frequency": "frequency",
}
AXES, JACKKNIFE = ("energy", "frequency"), "jackknife"
#: What users ask for. The jackknife follows the axis.
ERROR_NAMES = (*(kind for kind in ERROR_AXES if not kind.startswith(JACKKNIFE)), JACKKNIFE)
OLDER_ERRORS = ("uttley2014", "vaughan2003")
#: The quantities that are zero without a lag.
ACROSS = ("imag", "phase", "time_lag", "covariance_imag")


def default_errors(axis: str, channels: int) -> str:
    """The errors that suit points along an axis. One channel has no others to be compared with."""
    return axis if channels > 1 else "frequency"


def direction(m: Moments) -> Array:
    """The unit complex number along the cross-spectrum."""
    return m.cross * (1 / positive(m.modulus))


def _coherence_errors(e: Estimate, scatter: Scatter) -> dict[str, Array]:
    """First-order propagation through |G|² / (P_s P_r), with and without the noise subtracted."""
    m = e.moments
    along = 2 * direction(m) * (1 / positive(m.modulus))
    powers = {
        "coherence": (m.excess, m.reference_excess),
        "raw_coherence": (m.power, m.reference_power),
    }
    return {
        name: e.values[name] * scatter.of(along, -1 / positive(subject), -1 / positive(reference))
        for name, (subject, reference) in powers.items()
    }


def _completed(e: Estimate, errors: dict[str, Array]) -> dict[str, Array]:
    """Add the errors that follow from those of phase and power."""
    return errors | {
        "time_lag": errors["phase"] * e.to_time_lag,
        "rms": e.bandwidth * errors["power"] / (2 * e.values["rms"]),
    }


def _root(variance: Array) -> Array:
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def energy_errors(e: Estimate) -> dict[str, Array]:
    """The scatter from channel to channel, given one reference (eq. 18 to 20)."""
    variances = e.variances
    cross = _root(variances.cross)
    errors = dict.fromkeys(("real", "imag", "modulus"), cross)
    errors |= dict.fromkeys(
        ("covariance", "covariance_real", "covariance_imag"), cross * e.to_covariance
    )
    errors |= {"phase": cross / np.sqrt(positive(e.debiased)), "power": _root(variances.power)}
    return _completed(e, errors | _coherence_errors(e, e.scatter))


def _propagated(e: Estimate, scatter: Scatter) -> dict[str, Array]:
    """First-order errors, with the reference's own scatter included."""
    m = e.moments
    errors = {"power": np.sqrt(scatter.power.clip(0))}
    parts = {"real": "covariance_real", "imag": "covariance_imag", "modulus": "covariance"}
    directions: list[Array | complex] = [1, 1j, direction(m)]
    for (part, covariance), along in zip(parts.items(), directions, strict=True):
        errors[part] = scatter.of(along)
        slope = -e.values[part] / (2 * positive(m.reference_excess))
        errors[covariance] = e.to_covariance * scatter.of(along, reference=slope)
    across = scatter.of(1j * direction(m))
    errors["phase"] = np.sqrt((across**2 + e.b2 / (2 * m.n)) / positive(e.debiased))
    return errors | _coherence_errors(e, scatter)


def frequency_errors(e: Estimate) -> dict[str, Array]:
    """The scatter of one cross-spectrum from frequency to frequency (eq. 12 to 15)."""
    return _completed(e, _propagated(e, e.scatter) | {"modulus": _root(e.scatter.cross)})


def empirical_errors(e: Estimate, covariance: Array) -> dict[str, Array]:
    """Errors from the measured covariance of Re G, Im G, P_s and P_r (section 5)."""
    return _completed(e, _propagated(e, Scatter.measured(covariance)))


def older_errors(e: Estimate, kind: str) -> dict[str, Array]:
    """The formulae for unit coherence that section 6.3 compares, and eq. 12 to 15 for the rest."""
    m = e.moments
    errors = frequency_errors(e)
    errors["power"] = _root(products_of(m, m.noise)[1] / m.n * (2 if kind == "uttley2014" else 1))
    if kind == "uttley2014":
        shared = m.modulus**2 / positive(m.reference_excess)
        variance = (m.reference_power * m.noise + shared * m.reference_noise) / (2 * m.n)
        errors |= dict.fromkeys(
            ("covariance", "covariance_real", "covariance_imag"),
            np.sqrt(variance) * e.to_covariance,
        )
    return _completed(e, errors)


def errors_of(e: Estimate, kind: str, covariance: Array | None = None) -> dict[str, Array]:
    """The errors of every quantity; `covariance` is for the empirical kind."""
    if kind == "energy":
        return energy_errors(e)
    if kind == "frequency":
        return frequency_errors(e)
    if covariance is not None and kind == "empirical":
        return empirical_errors(e, covariance)
    return older_errors(e, kind)


def stretched(
    e: Estimate, errors: dict[str, Array], weights: Array, share: Array
) -> dict[str, Array]:
    """Errors along energy when each subject, times its weight, has left its own reference.

    A subject that held the share s of the reference then has its lag, and so the scatter of its
    lag, stretched by 1 / (1 − s). s is its share of the signal, or else its `share` of the rate.
    """
    m = e.moments
    of_signal = 1 + weights[:, None] * m.cross.real / positive(m.reference_excess)
    clear = correlation_detected(m, e.n_effective) & reference_detected(m, m.n)
    stretch = np.where(clear, of_signal, 1 / positive(1 - share)).clip(1)
    return errors | {name: errors[name] * np.nan_to_num(stretch, nan=1.0) for name in ACROSS}
