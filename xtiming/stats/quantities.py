"""The twelve quantities, from moments and the bias term."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._typing import Array
from xtiming.stats.bias import Bias, bias_steps, usable_bias
from xtiming.stats.moments import Moments, positive
from xtiming.stats.parts import Parts
from xtiming.stats.scatter import Scatter
from xtiming.stats.unshared import Variances, channel_variances

QUANTITIES = (
    "real",
    "imag",
    "modulus",
    "phase",
    "time_lag",
    "coherence",
    "raw_coherence",
    "power",
    "rms",
    "covariance",
    "covariance_real",
    "covariance_imag",
)
#: Those whose true values cannot be negative, and have no upper bound.
POSITIVE = ("modulus", "power", "rms", "covariance")
#: Those that are linear in the subject's counts, so that a response can fold a model of them.
AMPLITUDES = ("real", "imag", "modulus", "rms", "covariance", "covariance_real", "covariance_imag")


@dataclass(frozen=True, eq=False)
class Estimate:
    """Moments with their bias term `b2`, over ranges of width `bandwidth`.

    Time lags refer to `frequency`. Without `parts`, errors take each range as flat inside.
    """

    moments: Moments
    b2: Array
    frequency: Array
    bandwidth: Array
    parts: Parts | None = None

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter.gaussian(self.moments) if self.parts is None else self.parts.scatter

    @cached_property
    def variances(self) -> Variances:
        return channel_variances(self.moments, self.b2, self.parts)

    @cached_property
    def n_effective(self) -> Array:
        """The N of a flat range in which G would scatter as much."""
        m = self.moments
        return np.fmin(m.power * m.reference_power / positive(self.scatter.cross), m.n)

    @cached_property
    def reference_n_effective(self) -> Array:
        """The same for the reference's power."""
        m = self.moments
        return np.fmin(m.reference_power**2 / positive(self.scatter.reference), m.n)

    @cached_property
    def debiased(self) -> Array:
        """|G|² − b²."""
        return self.moments.modulus**2 - self.b2

    @cached_property
    def to_covariance(self) -> Array:
        """The factor from cross-spectrum to covariance."""
        return np.sqrt(self.bandwidth / positive(self.moments.reference_excess))

    @cached_property
    def to_time_lag(self) -> Array:
        """The factor from phase to time lag."""
        return 1 / (2 * np.pi * self.frequency)

    @cached_property
    def values(self) -> dict[str, Array]:
        """Each quantity, NaN where it cannot be estimated."""
        m = self.moments
        phase = np.where(m.modulus > 0, np.angle(m.cross), np.nan)
        return {
            "real": m.cross.real,
            "imag": m.cross.imag,
            "modulus": m.modulus,
            "phase": phase,
            "time_lag": phase * self.to_time_lag,
            "coherence": self.debiased / (positive(m.reference_excess) * positive(m.excess)),
            "raw_coherence": self.debiased / positive(m.reference_power * m.power),
            "power": m.excess,
            "rms": np.sqrt(self.bandwidth * positive(m.excess)),
            "covariance": m.modulus * self.to_covariance,
            "covariance_real": m.cross.real * self.to_covariance,
            "covariance_imag": m.cross.imag * self.to_covariance,
        }


def estimate(
    moments: Moments, bias: Bias, frequency: Array, bandwidth: Array, parts: Parts | None = None
) -> tuple[Estimate, Array, Array]:
    """The estimate, the steps that its bias took, and where the bias was dropped."""
    b2, steps = deque(bias_steps(moments, bias), maxlen=1)[0]
    b2, dropped = usable_bias(moments, b2)
    return Estimate(moments, b2, frequency, bandwidth, parts), steps, dropped
