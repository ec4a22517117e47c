"""Simulations whose true values are known."""

from xtiming.simulate.examples import example_source
from xtiming.simulate.experiment import paper_experiment
from xtiming.simulate.files import write_events, write_lightcurves, write_response
from xtiming.simulate.observe import events, lightcurves
from xtiming.simulate.polarisation import polarised_events
from xtiming.simulate.source import Source, lorentzian

__all__ = [
    "Source",
    "events",
    "example_source",
    "lightcurves",
    "lorentzian",
    "paper_experiment",
    "polarised_events",
    "write_events",
    "write_lightcurves",
    "write_response",
]


def __dir__() -> list[str]:
    return __all__
