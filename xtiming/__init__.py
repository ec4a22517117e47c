"""X-ray spectral timing, with error bars that give the right χ² (Ingram 2019).

Start with ``xtiming.cross_matrix(xtiming.example(), segment=32, dt=1 / 128).xt.explore()``.
"""

from xtiming import accessor as _accessor  # noqa: F401  (registers Dataset.xt)
from xtiming import simulate
from xtiming._messages import XtimingWarning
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

__all__ = [
    "Bias",
    "DeadTime",
    "ErrorCheck",
    "Events",
    "FitResult",
    "FittedNoise",
    "LightCurves",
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


def __dir__() -> list[str]:
    return __all__
