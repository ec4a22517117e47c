"""The panel of a correlation function."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import ColoursLike, TimeUnit
from xtiming.data.bands import AxisLabel, Bands
from xtiming.data.units import TIME_UNITS
from xtiming.viz.labels import frequency_text
from xtiming.viz.panel import Curve, PanelSpec
from xtiming.viz.spectra import choose_time_unit, with_colours

_PRINTED_UNITS = {"ct2 / s2": "ct^{2} s^{-2}", "ct / s": "ct s^{-1}"}


def correlation_panel(
    correlation: xr.Dataset,
    *,
    time_unit: TimeUnit | Literal["auto"],
    label: str,
    color: ColoursLike | None,
) -> PanelSpec:
    """Make the panel. Its title names the bands and the frequencies."""
    check_choice(time_unit, (*TIME_UNITS, "auto"), "time_unit")
    lag = np.atleast_1d(correlation["lag"].values)
    unit = choose_time_unit(np.abs(lag).max() / 4) if time_unit == "auto" else time_unit
    lag = lag * TIME_UNITS[unit]
    bins = Bands(lag, lag, AxisLabel("Lag", unit.replace("u", "µ")))
    value, error = (np.atleast_1d(correlation[name].values) for name in ("value", "error"))
    curves = [replace(Curve.unflagged(bins, value, error), label=label)]

    attrs = correlation.attrs
    value_attrs = correlation["value"].attrs
    y_unit = _PRINTED_UNITS.get(value_attrs["units"], "" if attrs["normalised"] else "rms^{2}")
    bands = attrs["subject"]
    if bands != attrs["reference"]:
        bands += f" against {attrs['reference']}"
    frequencies = frequency_text(attrs["frequency_low"], attrs["frequency_high"])
    return PanelSpec(
        curves=curves if color is None else with_colours(curves, color),
        y_label=AxisLabel(value_attrs["long_name"], y_unit),
        logx=False,
        guide=0,
        title=f"{bands}; only {frequencies}",
        has_legend=bool(label),
        symbol_size=0.7,
    )
