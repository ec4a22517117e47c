"""X-ray spectral timing, with error bars that give the right χ² (Ingram 2019).

Start with ``xtiming.cross_matrix(xtiming.example(), segment=32, dt=1 / 128).xt.explore()``.
"""

from typing import TYPE_CHECKING

from xtiming import accessor as _accessor  # noqa: F401  (registers Dataset.xt)
from xtiming import simulate, transfer
from xtiming._messages import XtimingWarning
from xtiming._old_pickles import register_old_names
from xtiming._version import __version__
from xtiming.analysis import (
    Background,
    Reference,
    check_errors,
    cross_matrix,
    cross_spectra,
    segments,
)
from xtiming.check.error_check import ErrorCheck
from xtiming.events import Events, read_events
from xtiming.fit.result import FitResult
from xtiming.lightcurves import LightCurves, bin_events, read_lightcurves
from xtiming.noise.models import DeadTime, FittedNoise
from xtiming.simulate import example
from xtiming.spectra.combine import combine
from xtiming.stats.quantities import Bias

if TYPE_CHECKING:
    from xtiming.fit.models import BendingPowerLaw, Lorentzian

__all__ = [
    "Background",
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
    "transfer",
]

register_old_names()


def __getattr__(name: str) -> type:
    """Load the astropy models only when they are used, because they are slow to import."""
    if name not in __all__:
        raise AttributeError(f"module 'xtiming' has no attribute {name!r}")
    from xtiming.fit import models

    return getattr(models, name)


def __dir__() -> list[str]:
    return __all__
