"""1σ errors of the quantities. Equation numbers are those of Ingram (2019)."""

from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments, positive
from xtiming.stats.quantities import Estimate

#: The axis along which each kind of error describes the scatter.
ERROR_AXES = {
    "energy": "energy",
    "frequency": "frequency",
    "empirical": "frequency",
    "uttley2014": "energy",
    "vaughan2003": "energy",
}


@dataclass(frozen=True, eq=False)
class Scatter:
    """Variances and covariances of the averages `real`, `imag`, `power` and `reference`.

    With g the complex error of the cross-spectrum: `cross` is <|g|²>, `cross_cross` is <g²>,
    and `cross_power` and `cross_reference` are its complex covariances with the two powers.
    """

    cross: Array
    cross_cross: Array
    cross_power: Array
    cross_reference: Array
    power: Array
    reference: Array
    power_reference: Array

    @classmethod
    def gaussian(cls, m: Moments) -> "Scatter":
        """For Gaussian amplitudes. Subtracting a constant leaves the scatter, so G is raw."""
        each = 1 / m.n
        return cls(
            cross=m.reference_power * m.power * each,
            cross_cross=m.raw_cross**2 * each,
            cross_power=m.raw_cross * m.power * each,
            cross_reference=m.raw_cross * m.reference_power * each,
            power=m.power**2 * each,
            reference=m.reference_power**2 * each,
            power_reference=np.abs(m.raw_cross) ** 2 * each,
        )

    @classmethod
    def measured(cls, c: Array) -> "Scatter":
        """From a covariance matrix whose last two axes run over the four averages."""
        return cls(
            cross=c[..., 0, 0] + c[..., 1, 1],
            cross_cross=c[..., 0, 0] - c[..., 1, 1] + 2j * c[..., 0, 1],
            cross_power=c[..., 0, 2] + 1j * c[..., 1, 2],
            cross_reference=c[..., 0, 3] + 1j * c[..., 1, 3],
            power=c[..., 2, 2],
            reference=c[..., 3, 3],
            power_reference=c[..., 2, 3],
        )

    def of(
        self, along: Array | complex, power: Array | float = 0, reference: Array | float = 0
    ) -> Array:
        """The error of Re(G conj(along)) + power × P_s + reference × P_r."""
        turn = np.conj(along)
        variance = (
            (np.abs(turn) ** 2 * self.cross + (turn**2 * self.cross_cross).real) / 2
            + 2 * (turn * (power * self.cross_power + reference * self.cross_reference)).real
            + power**2 * self.power
            + reference**2 * self.reference
            + 2 * power * reference * self.power_reference
        )
        return np.sqrt(variance.clip(0))


def direction(m: Moments) -> Array:
    """The unit complex number along the cross-spectrum."""
    return m.cross * (1 / positive(m.modulus))


def shared_power(e: Estimate) -> Array:
    """The power that a subject shares with the reference; none if that shows no excess."""
    excess = e.moments.reference_excess
    return np.where(excess > 0, e.debiased / positive(excess), 0.0)


def unshared_power(e: Estimate) -> tuple[Array, Array]:
    """V, the power that a subject does not share with the reference, and where it was replaced.

    The true V is never below the noise, but a noisy reference can push the estimate below zero.
    Under half the noise, the noise is used: a floor at the noise itself would bias χ².
    """
    m = e.moments
    unshared = m.power - shared_power(e)
    too_low = unshared < m.noise / 2
    beyond_rounding = unshared < m.noise / 2 - 1e-10 * m.power
    return np.where(too_low, m.noise, unshared), beyond_rounding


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


def _power_error(m: Moments, unshared: Array) -> Array:
    """Eq. 20, rearranged."""
    variance = unshared * (2 * m.power - unshared) / m.n
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def energy_errors(e: Estimate) -> dict[str, Array]:
    """The scatter from channel to channel, given one reference (eq. 18 to 20)."""
    m = e.moments
    unshared, _ = unshared_power(e)
    cross = np.sqrt(m.reference_power * unshared / (2 * m.n))
    errors = dict.fromkeys(("real", "imag", "modulus"), cross)
    errors |= dict.fromkeys(
        ("covariance", "covariance_real", "covariance_imag"), cross * e.to_covariance
    )
    errors |= {"phase": cross / np.sqrt(positive(e.debiased)), "power": _power_error(m, unshared)}
    return _completed(e, errors | _coherence_errors(e, Scatter.gaussian(m)))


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
    scatter = Scatter.gaussian(e.moments)
    return _completed(e, _propagated(e, scatter) | {"modulus": np.sqrt(scatter.cross)})


def empirical_errors(e: Estimate, covariance: Array) -> dict[str, Array]:
    """Errors from the measured covariance of Re G, Im G, P_s and P_r (section 5)."""
    return _completed(e, _propagated(e, Scatter.measured(covariance)))


def older_errors(e: Estimate, kind: str) -> dict[str, Array]:
    """The formulae for unit coherence that section 6.3 compares, and eq. 12 to 15 for the rest."""
    m = e.moments
    errors = frequency_errors(e)
    errors["power"] = _power_error(m, m.noise) * (np.sqrt(2) if kind == "uttley2014" else 1)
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
