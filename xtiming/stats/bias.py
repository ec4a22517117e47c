"""The bias of |G|², and its iteration with the coherence (Ingram 2019, eq. 17 and 21)."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import Array
from xtiming.data.units import as_count
from xtiming.stats.moments import Moments

BIAS_MODES = ("iterate", "unity", "none")


@dataclass(frozen=True)
class Bias:
    """How the bias term b² is found. Pass it as ``bias=``.

    b² = (P_r P_s − γ² P_r,sub P_s,sub) / N depends on the coherence γ², and γ² on b².

    Parameters
    ----------
    mode : {"iterate", "unity", "none"}
        Alternate the two from γ² = 1; stop after that first step; or take b² = 0.
    tolerance : float
        The iteration stops when γ² changes by less than this.
    max_steps : int
        It also stops after this many steps.
    cutoff : float
        b² = 0 where N is at least this, as the paper recommends. ``np.inf`` never cuts off.
    """

    mode: str = "iterate"
    _: KW_ONLY
    tolerance: float = 1e-8
    max_steps: int = 50
    cutoff: float = 500

    def __post_init__(self) -> None:
        check_choice(self.mode, BIAS_MODES, "bias")
        as_count(self.max_steps, "max_steps")
        for name in ("tolerance", "cutoff"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not float(value) >= 0:
                raise ValueError(f"{name} must be a number, zero or more; got {value!r}.")


def bias_steps(m: Moments, bias: Bias) -> Iterator[tuple[Array, Array]]:
    """Yield b² after each step, and the steps that each point has taken.

    Each point stops on its own, so its result does not depend on the others.
    """
    shape = np.broadcast_shapes(m.cross.shape, np.shape(m.n))
    active = np.broadcast_to((m.n < bias.cutoff) & (bias.mode != "none"), shape)
    b2, steps = np.zeros(shape), np.zeros(shape, np.int32)
    # γ² P_r,sub P_s,sub is iterated in place of γ², so that nothing divides by a vanishing excess.
    coherent = ceiling = m.reference_excess.clip(0) * m.excess.clip(0)
    for _ in range(bias.max_steps if bias.mode == "iterate" else 1):
        b2 = np.where(active, (m.reference_power * m.power - coherent) / m.n, b2)
        steps = steps + active
        yield b2, steps
        previous, coherent = coherent, np.clip(m.modulus**2 - b2, 0, ceiling)
        active = active & (np.abs(coherent - previous) > bias.tolerance * ceiling)
        if not active.any():
            return


def usable_bias(m: Moments, b2: Array) -> tuple[Array, Array]:
    """b², set to zero where it exceeds |G|², and where that happened."""
    dropped = b2 > m.modulus**2
    return np.where(dropped, 0.0, b2), dropped
