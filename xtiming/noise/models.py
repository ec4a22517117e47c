"""The ways in which a user can describe the noise."""

import ast
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias, cast, get_args

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import NumberLike, NumbersLike
from xtiming.data.units import as_array, as_count, as_positive, as_range

NoiseName: TypeAlias = Literal["auto", "poisson", "errors", "none"]
DeadTimeKind: TypeAlias = Literal["paralysable", "nonparalysable"]


@dataclass(frozen=True)
class DeadTime:
    """Correct the noise and the signal for dead time. Pass it as ``noise=``.

    Dead time lowers the noise, and correlates the noise of different channels. With L(f) the Leahy
    noise level of all events, and μ the rates, the noise matrix is

        Z[n, m] = 2 μ_n δ_nm + (L − 2) μ_n μ_m / μ_total.

    L is averaged over the source's changes in rate.

    Dead time also shrinks the variations that all bands share, which lowers the rms and raises the
    lags. That is corrected to first order. Events outside the bands are assumed to vary in the
    same way as those inside.

    Parameters
    ----------
    tau : float
        The dead time after each event, in seconds.
    detectors : int, optional
        The number of independent detectors, which share the events equally. The default is the
        number of event files that were read together.
    kind : {"paralysable", "nonparalysable"}
        In a paralysable detector, an event that is lost also extends the dead time.
    vle_rate : float
        The rate of very large events in each detector, in count/s.
    vle_tau : float
        The dead time after a very large event, in seconds.
    total_rate : float, optional
        The detected count/s of all detectors together, in a band or not. The default is that of
        the data. Give it if your light curves hold only a part of the events.
    signal : bool
        Pass False to correct only the noise, as most papers do.

    Notes
    -----
    With p the bands' fractions of the counts, r one detector's incident rate, and x = r (1 −
    exp(−iωτ)) / (iω), the correction of the signal is

        T = I + (1 / h − 1) p 1ᵀ,   C → T C Tᴴ,   Z → T Z Tᴴ.

    Here h = 1 − x for a paralysable detector, and 1 / (1 + x) otherwise. Absolute amplitudes stay
    those of the recorded rates. L and h are averaged over the rates μ ± σ, where σ is the rms of
    the recorded rate between segments and up to a frequency of 0.1 / τ.

    A paralysable model needs dt ≥ τ. The non-paralysable L is the exact spectrum of a renewal
    process, with the aliases of the time bins.

    You get a warning if over half of the events are lost, or lie outside the bands. You also get
    one, with the better value, if the power at high frequencies asks for a τ that is over 1%
    different, and that matters in your ranges.

    References
    ----------
    Zhang W., Jahoda K., Swank J. H., Morgan E. H., Giles A. B., 1995, ApJ, 449, 930. Their eq. 24
    is the paralysable L, which Ingram (2019) uses too.

    Examples
    --------
    >>> dead_time = xt.DeadTime(1e-5, detectors=5)
    >>> source = xt.simulate.example_source()
    >>> events = xt.simulate.events(source, exposure=64, dt=1 / 128, dead_time=dead_time, seed=0)
    >>> spectra = xt.cross_spectra(events, segment=8, dt=1 / 128, bands=4, noise=dead_time)
    >>> spectra.attrs["signal_corrected"]
    1
    """

    # Users may give numbers with units. Once the object exists, the fields hold plain floats.
    tau: float
    _: KW_ONLY
    detectors: int | None = None
    kind: DeadTimeKind = "paralysable"
    vle_rate: float = 0.0
    vle_tau: float = 0.0
    total_rate: float | None = None
    signal: bool = True

    if TYPE_CHECKING:

        def __init__(
            self,
            tau: NumberLike,
            *,
            detectors: int | None = None,
            kind: DeadTimeKind = "paralysable",
            vle_rate: NumberLike = 0.0,
            vle_tau: NumberLike = 0.0,
            total_rate: NumberLike | None = None,
            signal: bool = True,
        ) -> None: ...

    def __post_init__(self) -> None:
        check_choice(self.kind, get_args(DeadTimeKind), "kind of dead time")
        converted: dict[str, float] = {
            "tau": as_positive(self.tau, "s", "tau"),
            "vle_rate": _as_positive_or_zero(self.vle_rate, "1/s", "vle_rate"),
            "vle_tau": _as_positive_or_zero(self.vle_tau, "s", "vle_tau"),
        }
        if self.total_rate is not None:
            converted["total_rate"] = _as_positive_or_zero(self.total_rate, "1/s", "total_rate")
        converted["signal"] = bool(self.signal)
        if self.detectors is not None:
            converted["detectors"] = as_count(self.detectors, "detectors")
        vars(self).update(converted)  # the class is frozen, so it does not allow assignment
        if self.vle_rate and not self.vle_tau:
            raise ValueError("vle_rate needs vle_tau, the dead time of a very large event.")

    @classmethod
    def rxte_pca(
        cls,
        detectors: int,
        *,
        vle_rate: NumberLike = 0.0,
        vle_tau: NumberLike = 0.0,
        signal: bool = True,
    ) -> "DeadTime":
        """Describe the RXTE PCA: 10 µs, paralysable. `detectors` is the number of active PCUs.

        Examples
        --------
        >>> xt.DeadTime.rxte_pca(5).tau
        1e-05
        """
        return cls(1e-5, detectors=detectors, vle_rate=vle_rate, vle_tau=vle_tau, signal=signal)

    @classmethod
    def nustar(cls, detectors: int | None = None, *, signal: bool = True) -> "DeadTime":
        """Describe NuSTAR: 2.5 ms, non-paralysable, in each focal-plane module.

        Examples
        --------
        >>> xt.DeadTime.nustar(detectors=2).kind
        'nonparalysable'
        """
        return cls(2.5e-3, detectors=detectors, kind="nonparalysable", signal=signal)


def _as_positive_or_zero(value: object, unit: str, name: str) -> float:
    if value is None or not as_array(value, unit, name).any():
        return 0.0
    return as_positive(value, unit, name)


@dataclass(frozen=True)
class FittedNoise:
    """Measure the noise at frequencies where the source has no power. Pass it as ``noise=``.

    Each channel's noise level is its mean power from `low` to `high` Hz. The noise that it shares
    with the reference is the mean real part of their cross-spectrum there, so cross-talk between
    channels is subtracted too.

    The uncertainty of these levels is added to the errors. Fits treat it as a shift that all
    frequencies share. To keep it small, make the range wider than any range that you analyse.

    Notes
    -----
    The error of a level Z is Z / √N, for the N of its range. You get a warning if the range is not
    flat (p < 0.001), or if its bands are correlated by over 3σ and 1%, which noise never does. You
    also get one if a single band lies 10% above its counting noise, or if the range is narrower
    than one that you analyse.

    Examples
    --------
    >>> spectra = xt.cross_spectra(
    ...     xt.example(), segment=2, dt=1 / 4096, bands=4, frequencies=(4, 16),
    ...     noise=xt.FittedNoise(1500, 2048),
    ... )
    >>> spectra.attrs["noise"]
    'fitted over 1499.8–2047.8 Hz'
    """

    low: NumberLike
    high: NumberLike

    def __post_init__(self) -> None:
        low, high = as_range((self.low, self.high), "Hz", "FittedNoise")
        vars(self).update(
            low=low, high=high
        )  # the class is frozen, so it does not allow assignment


#: The name of a noise model, an object that describes one, or the noise levels themselves.
NoiseLike: TypeAlias = NoiseName | DeadTime | FittedNoise | NumbersLike


def is_given_as_levels(noise: NoiseLike) -> bool:
    """Return whether a `noise` argument holds numbers, and is not a model."""
    return not isinstance(noise, str | DeadTime | FittedNoise)


def has_levels_per_range(noise: NoiseLike) -> bool:
    """Return whether a `noise` argument holds numbers that belong to certain frequency ranges."""
    return is_given_as_levels(noise) and np.asarray(noise).ndim > 1


def check_noise(noise: NoiseLike) -> None:
    """Refuse an invalid `noise` argument, before any time is spent on a pass."""
    if isinstance(noise, str):
        check_choice(noise, get_args(NoiseName), "noise")
    elif is_given_as_levels(noise):
        levels = as_array(noise, "", "noise (a name, DeadTime, FittedNoise or levels)")
        if not np.all(np.isfinite(levels) & (levels >= 0)):
            raise ValueError(f"noise levels must be finite and not negative; got {noise!r:.80}.")


def read_dead_time(description: str) -> DeadTime | None:
    """Return the `DeadTime` that the `noise` attribute of a result names, if it names one."""
    if not description.startswith("DeadTime("):
        return None
    call = cast(ast.Call, ast.parse(description, mode="eval").body)
    return DeadTime(**{str(each.arg): ast.literal_eval(each.value) for each in call.keywords})
