"""A user's description of dead time."""

from dataclasses import KW_ONLY, dataclass

from xtiming._messages import check_choice
from xtiming._typing import Physical
from xtiming.data.units import as_array, as_count, as_positive

KINDS = ("paralysable", "nonparalysable")


@dataclass(frozen=True)
class DeadTime:
    """Correct the noise and the signal for dead time. Pass it as ``noise=``.

    With L(f) the Leahy noise level of all events, the noise matrix is
    Z[n, m] = 2 μ_n δ_nm + (L − 2) μ_n μ_m / μ_total. The paralysable L is eq. 24 of
    Zhang et al. (1995), which Ingram (2019) uses, averaged over the source's changes in rate.

    Dead time also shrinks the variations that all bands share, which lowers the rms and raises
    lags. That is undone to first order, with events outside the bands taken to vary like the rest.

    Parameters
    ----------
    tau : float
        Dead time after each event, in seconds.
    detectors : int, optional
        How many independent detectors share the events equally. The default is the number of
        event files read together.
    kind : {"paralysable", "nonparalysable"}
        Whether an event that is lost extends the dead time.
    vle_rate, vle_tau : float
        Rate of very large events in each detector, in count/s, and their dead time in seconds.
    total_rate : float, optional
        Detected count/s of all detectors together, in a band or not. The default is that of the
        data; give it when light curves cover only part of the events.
    signal : bool
        False corrects the noise only, as most papers do.
    """

    tau: Physical
    _: KW_ONLY
    detectors: int | None = None
    kind: str = "paralysable"
    vle_rate: Physical = 0.0
    vle_tau: Physical = 0.0
    total_rate: Physical = None
    signal: bool = True

    def __post_init__(self) -> None:
        check_choice(self.kind, KINDS, "kind of dead time")
        units = {"tau": "s", "vle_rate": "1/s", "vle_tau": "s", "total_rate": "1/s"}
        for name, unit in units.items():
            value = getattr(self, name)
            if name == "tau" or (value is not None and as_array(value, unit, name).any()):
                object.__setattr__(self, name, as_positive(value, unit, name))
            elif name != "total_rate":
                object.__setattr__(self, name, 0.0)
        if self.detectors is not None:
            object.__setattr__(self, "detectors", as_count(self.detectors, "detectors"))
        if self.vle_rate and not self.vle_tau:
            raise ValueError("vle_rate needs vle_tau, the dead time of a very large event.")

    @classmethod
    def rxte_pca(
        cls,
        detectors: int,
        *,
        vle_rate: Physical = 0.0,
        vle_tau: Physical = 0.0,
        signal: bool = True,
    ) -> "DeadTime":
        """The RXTE PCA: 10 µs, paralysable. `detectors` is the number of PCUs that were on."""
        return cls(1e-5, detectors=detectors, vle_rate=vle_rate, vle_tau=vle_tau, signal=signal)

    @classmethod
    def nustar(cls, detectors: int | None = None, *, signal: bool = True) -> "DeadTime":
        """NuSTAR: 2.5 ms, non-paralysable, in each focal-plane module."""
        return cls(2.5e-3, detectors=detectors, kind="nonparalysable", signal=signal)
