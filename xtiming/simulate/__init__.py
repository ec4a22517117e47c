"""Simulations whose true values are known."""

from xtiming.simulate.examples import example_source
from xtiming.simulate.observe import events, lightcurves
from xtiming.simulate.source import Source, lorentzian

__all__ = ["Source", "events", "example_source", "lightcurves", "lorentzian"]
