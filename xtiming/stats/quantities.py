"""The twelve quantities that xtiming estimates, and the bias term that some of them need."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple, get_args

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import Array, BiasMode, BoolArray, FloatArray, QuantityName
from xtiming.data.units import as_count
from xtiming.stats import ingram2019
from xtiming.stats.moments import MomentCovariance, Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.sub_bins import EnergyVariances, SubBinMoments, flat_variances_along_energy

QUANTITIES: tuple[str, ...] = get_args(QuantityName)

# Groups of quantities that behave alike.
REAL_PARTS = ("real", "covariance_real")
IMAGINARY_PARTS = ("imag", "covariance_imag")
COVARIANCES = ("covariance", "covariance_real", "covariance_imag")
COHERENCES = ("coherence", "raw_coherence")
LAGS = ("phase", "time_lag")
#: These are zero if there is no lag.
ZERO_WITHOUT_LAG = (*LAGS, *IMAGINARY_PARTS)
#: The true values of these cannot be negative, and have no upper limit.
NON_NEGATIVE = ("modulus", "power", "rms", "covariance")
#: These are proportional to the subject's counts, so a model of them can go through a response.
AMPLITUDES = ("real", "imag", "modulus", "rms", *COVARIANCES)


@dataclass(frozen=True)
class Bias:
    """How the bias term b² is found. Pass it as ``bias=``.

    The bias b² = (P_r P_s − γ² P_r,sub P_s,sub) / N depends on the coherence γ², and the estimate
    of γ² depends on b².

    Parameters
    ----------
    mode : {"iterate", "unity", "none"}
        "iterate" starts from γ² = 1 and computes b² and γ² in turn. "unity" stops after the first
        b². "none" takes b² = 0.
    tolerance : float
        The iteration stops when γ² changes by less than this.
    max_steps : int
        The iteration also stops after this many steps.
    cutoff : float
        b² is zero where N is at least this, as the paper recommends. Pass ``np.inf`` to keep it
        for every N.

    References
    ----------
    Ingram A., 2019, MNRAS, 489, 3927, eq. 17 and 21.

    Examples
    --------
    >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=4)
    >>> spectra = matrix.xt.spectra(frequencies=(1, 8), bias=xt.Bias("unity", cutoff=np.inf))
    >>> int(spectra.iterations.max())
    1
    """

    mode: BiasMode = "iterate"
    _: KW_ONLY
    tolerance: float = 1e-8
    max_steps: int = 50
    cutoff: float = 500

    def __post_init__(self) -> None:
        check_choice(self.mode, get_args(BiasMode), "bias")
        as_count(self.max_steps, "max_steps")
        for name, value in (("tolerance", self.tolerance), ("cutoff", self.cutoff)):
            if not isinstance(value, Real) or not float(value) >= 0:
                raise ValueError(f"{name} must be a number, zero or more; got {value!r}.")


class BiasTerm(NamedTuple):
    """The bias term at some step of its iteration."""

    b2: FloatArray
    #: The steps that each point has taken.
    n_steps: Array
    #: Where b² exceeded |G|², and was set to zero.
    is_dropped: BoolArray


def _iterate_b2(moments: Moments, bias: Bias) -> Iterator[tuple[FloatArray, Array]]:
    """Yield b² after each step, and the number of steps that each point has taken.

    Each point stops when it has converged, so its result does not depend on the other points. The
    two arrays are changed in place at each step.
    """
    inputs = np.broadcast_arrays(
        moments.modulus_squared,
        moments.power,
        moments.reference_power,
        moments.excess.clip(0),
        moments.reference_excess.clip(0),
        moments.n,
    )
    b2 = np.zeros(inputs[0].shape)
    n_steps = np.zeros(b2.shape, np.int32)

    # Only the points that are still being iterated are kept in `inputs` and `active`.
    is_active = (inputs[-1] < bias.cutoff) & (bias.mode != "none")
    active = np.flatnonzero(is_active)
    gamma2: FloatArray = np.ones(len(active))
    for step in range(bias.max_steps if bias.mode == "iterate" else 1):
        inputs = tuple(values[is_active] for values in inputs)
        G2, P_s, P_r, P_s_sub, P_r_sub, N = inputs
        new_b2 = ingram2019.bias_term(gamma2, P_s, P_r, P_s_sub, P_r_sub, N)
        b2.put(active, new_b2)
        n_steps.put(active, step + 1)
        yield b2, n_steps

        new_gamma2 = ingram2019.intrinsic_coherence(G2, new_b2, P_s_sub, P_r_sub).clip(0, 1)
        # A point without power above the noise has a γ² of NaN, and stops here.
        is_active = np.abs(new_gamma2 - gamma2) > bias.tolerance
        if not is_active.any():
            return
        active = active[is_active]
        gamma2 = new_gamma2[is_active]


def _drop_excessive_bias(moments: Moments, b2: FloatArray, n_steps: Array) -> BiasTerm:
    is_dropped = b2 > moments.modulus_squared
    return BiasTerm(np.where(is_dropped, 0.0, b2), n_steps.copy(), is_dropped)


def find_bias(moments: Moments, bias: Bias) -> BiasTerm:
    """Iterate eq. 17 and 21, and return the final bias term."""
    for step in _iterate_b2(moments, bias):
        last_step = step
    return _drop_excessive_bias(moments, *last_step)


def bias_history(moments: Moments, bias: Bias) -> list[BiasTerm]:
    """Return the bias term after every step of the iteration."""
    return [_drop_excessive_bias(moments, *step) for step in _iterate_b2(moments, bias)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Everything that the values and errors of some frequency ranges follow from."""

    moments: Moments
    b2: FloatArray
    #: The frequency by which a phase is converted to a time lag.
    frequency: FloatArray
    #: Δν.
    bandwidth: FloatArray
    #: Without these, the errors take the power as flat inside each range.
    sub_bins: SubBinMoments | None = None

    @cached_property
    def values(self) -> dict[str, FloatArray]:
        """Each quantity, by name. It is NaN where it cannot be estimated."""
        moments = self.moments
        G = moments.cross
        G2 = moments.modulus_squared
        phase = np.where(moments.modulus > 0, np.angle(G), np.nan)
        return {
            "real": G.real,
            "imag": G.imag,
            "modulus": moments.modulus,
            "phase": phase,
            "time_lag": phase * self.phase_to_time_lag,
            "coherence": ingram2019.intrinsic_coherence(
                G2, self.b2, moments.excess, moments.reference_excess
            ),
            "raw_coherence": ingram2019.raw_coherence(
                G2, self.b2, moments.power, moments.reference_power
            ),
            "power": moments.excess,
            "rms": ingram2019.rms(moments.excess, self.bandwidth),
            "covariance": moments.modulus * self.cross_to_covariance,
            "covariance_real": G.real * self.cross_to_covariance,
            "covariance_imag": G.imag * self.cross_to_covariance,
        }

    @cached_property
    def cross_to_covariance(self) -> FloatArray:
        """√(Δν / P_r,sub), the factor from the cross-spectrum to the covariance spectrum."""
        return np.sqrt(self.bandwidth / nan_unless_positive(self.moments.reference_excess))

    @cached_property
    def phase_to_time_lag(self) -> FloatArray:
        return 1 / (2 * np.pi * self.frequency)

    @cached_property
    def variances_along_energy(self) -> EnergyVariances:
        if self.sub_bins is None:
            return flat_variances_along_energy(self.moments, self.b2)
        return self.sub_bins.variances_along_energy(self.b2)

    @cached_property
    def covariance_along_frequency(self) -> MomentCovariance:
        if self.sub_bins is None:
            return MomentCovariance.for_gaussian(self.moments)
        return self.sub_bins.covariance_along_frequency()

    @cached_property
    def n_effective(self) -> FloatArray:
        """The N of a flat range in which G would scatter as much."""
        variance = nan_unless_positive(self.covariance_along_frequency.total_cross)
        return np.fmin(self.moments.power * self.moments.reference_power / variance, self.moments.n)

    @cached_property
    def reference_n_effective(self) -> FloatArray:
        """The N of a flat range in which P_r would scatter as much."""
        variance = nan_unless_positive(self.covariance_along_frequency.reference)
        return np.fmin(self.moments.reference_power**2 / variance, self.moments.n)


def flat_estimate(
    moments: Moments,
    bias: Bias,
    *,
    frequency: FloatArray | float = 1.0,
    bandwidth: FloatArray | float = 1.0,
) -> Estimate:
    """Find the bias term, and return the estimate for ranges in which the power is flat."""
    return Estimate(
        moments=moments,
        b2=find_bias(moments, bias).b2,
        frequency=np.asarray(frequency),
        bandwidth=np.asarray(bandwidth),
    )
