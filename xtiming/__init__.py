"""X-ray spectral timing, with error bars that give the right χ² (Ingram 2019).

Start with ``xtiming.cross_matrix(xtiming.example(), segment=32, dt=1 / 128).xt.explore()``.
"""

from typing import TYPE_CHECKING

from xtiming import accessor as _accessor  # noqa: F401  (registers Dataset.xt)
from xtiming import simulate
from xtiming._messages import XtimingWarning
from xtiming._old_pickles import register_old_names
from xtiming._version import __version__
from xtiming.check.verdict import ErrorCheck, check_errors
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
from xtiming.fit.result import FitResult
from xtiming.fourier.curves import bin_events
from xtiming.io.events import read_events
from xtiming.io.lightcurves import read_lightcurves
from xtiming.simulate.examples import example
from xtiming.spectra.combine import combine
from xtiming.spectra.direct import cross_spectra
from xtiming.spectra.matrix import cross_matrix
from xtiming.spectra.reference import Reference
from xtiming.spectra.segment_rates import segments
from xtiming.stats.bias import Bias
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.noise import FittedNoise

if TYPE_CHECKING:
    from xtiming.fit.models import BendingPowerLaw, Lorentzian

__all__ = [
    "BendingPowerLaw",
    "Bias",
    "DeadTime",
    "ErrorCheck",
    "Events",
    "FitResult",
    "FittedNoise",
    "LightCurves",
    "Lorentzian",
    "Reference",
    "XtimingWarning",
    "__version__",
    "bin_events",
    "check_errors",
    "combine",
    "cross_matrix",
    "cross_spectra",
    "example",
    "read_events",
    "read_lightcurves",
    "segments",
    "simulate",
]

register_old_names()


def __getattr__(name: str) -> type:
    """The astropy models, which are slow to import."""
    if name not in __all__:
        raise AttributeError(f"module 'xtiming' has no attribute {name!r}")
    from xtiming.fit import models

    return getattr(models, name)


def __dir__() -> list[str]:
    return __all__
